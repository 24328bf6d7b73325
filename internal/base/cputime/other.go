//go:build !unix

package cputime

import "time"

// Used stands in with the clock. Windows counts CPU time in steps that are
// longer than many builds.
func Used() time.Duration { return time.Duration(time.Now().UnixNano()) }
