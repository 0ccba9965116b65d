"""Maps: their submaps and pose graph, their file, and the search for a scan in one."""
