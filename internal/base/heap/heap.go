// Package heap keeps a large heap close to what is in use.
//
// Go lets a heap grow to twice its live size before it collects. That is a good
// trade until the live size is a gigabyte, as it is for the Web PKI.
package heap

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// floor leaves a process room to stay under 2 GiB.
const floor = 1792 << 20

// Restrain sets the process's soft memory limit, and after each collection sets it
// again. It does nothing if GOMEMLIMIT or GOGC is set. It is for main to call, once.
func Restrain() {
	if os.Getenv("GOMEMLIMIT") == "" && os.Getenv("GOGC") == "" {
		follow(floor)
	}
}

// follow keeps the limit at least, or a fifth above the live heap if that is
// more. Under a fixed limit, a program that outgrew it would never stop collecting.
func follow(least int64) {
	sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(sample)
	live := int64(sample[0].Value.Uint64())
	debug.SetMemoryLimit(max(least, live+live/5))
	// The next collection frees this object. It has a pointer so that it is never batched with others.
	runtime.AddCleanup(new(*byte), follow, least)
}
