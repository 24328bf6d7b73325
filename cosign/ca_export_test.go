package cosign

// InBatchesOf returns a CA that holds only so many plain rows of its lists at a time.
func InBatchesOf(rows int) CA { return CA{batch: rows} }
