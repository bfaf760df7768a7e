from regmatch_lib.display._congestion import congestion_panel, plot_plan
from regmatch_lib.display._queues import plot_queues, plot_waits, queue_panel

__all__ = ["congestion_panel", "plot_plan", "plot_queues", "plot_waits", "queue_panel"]
