"""One frame of the cell: link, queues, utilities, report and allocation."""
