package heap

import (
	"math"
	"runtime"
	"runtime/debug"
	"testing"
)

func TestRestrain(t *testing.T) {
	limit := func() int64 { return debug.SetMemoryLimit(-1) }
	debug.SetMemoryLimit(math.MaxInt64)
	t.Setenv("GOMEMLIMIT", "")
	t.Setenv("GOGC", "200")
	if Restrain(); limit() != math.MaxInt64 {
		t.Fatalf("it overrode the user with a limit of %d", limit())
	}

	const least, large = 32 << 20, 64 << 20
	await := func(what string, ok func() bool) {
		for range 1000 {
			if runtime.GC(); ok() {
				return
			}
		}
		t.Fatalf("the limit is %d, and does not %s", limit(), what)
	}
	if follow(least); limit() != least {
		t.Fatalf("the limit starts at %d", limit())
	}
	held := make([]byte, large)
	await("rise with the heap", func() bool { return limit() >= large+large/5 && limit() < 2*large })
	runtime.KeepAlive(held)
	await("fall again", func() bool { return limit() == least })
}
