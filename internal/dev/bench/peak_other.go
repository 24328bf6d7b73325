//go:build !unix

package main

import "os"

// peakMiB returns 0: only Unix reports the peak memory of a process that ended.
func peakMiB(*os.ProcessState) float64 { return 0 }
