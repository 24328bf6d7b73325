package publisher

import (
	"context"
	"log/slog"
	"time"
)

// Stepper returns a function that makes one step of Run.
func Stepper(dir string, opts Options) func(context.Context) (time.Duration, error) {
	opts.Logger = slog.New(slog.DiscardHandler)
	s := &scheduler{dir: dir, opts: opts, published: func(*Report, *Sealed) {}, started: opts.Now()}
	return s.step
}
