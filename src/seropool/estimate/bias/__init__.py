"""What a misspecified assay would do to the estimates, and whether the retests show one."""
