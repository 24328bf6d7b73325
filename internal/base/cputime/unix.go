//go:build unix

package cputime

import (
	"syscall"
	"time"
)

// Used returns the CPU time that the process has used.
func Used() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only on bad arguments
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
