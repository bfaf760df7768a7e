from regmatch_lib.datasets._examples import example_1, table_1

__all__ = ["example_1", "table_1"]
