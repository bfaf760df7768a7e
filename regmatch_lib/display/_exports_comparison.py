from regmatch_lib.display._dashboard import policy_dashboard

__all__ = ["policy_dashboard"]
