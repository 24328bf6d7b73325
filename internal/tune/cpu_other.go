//go:build !unix

package tune

import "time"

// cpuTime stands in with the clock. Windows counts CPU time in steps that are
// longer than many builds.
func cpuTime() time.Duration { return time.Duration(time.Now().UnixNano()) }
