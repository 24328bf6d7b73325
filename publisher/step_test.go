package publisher

import (
	"context"
	"time"
)

// Stepper returns a function that makes one step of Run.
func Stepper(dir string, opts Options) func(context.Context) (time.Duration, error) {
	s := &scheduler{dir: dir, opts: opts.withDefaults(), started: opts.Now()}
	return s.step
}
