package publisher

import (
	"context"
	"time"
)

// Stepper returns a function that makes one step of Run.
func Stepper(dir string, opts Options) func(context.Context) (time.Duration, error) {
	s := &scheduler{dir: dir, opts: opts.withDefaults(), started: opts.Now(), link: new(link)}
	return s.step
}

// MaxDocket is how many inputs of one kind an issuer may have on the docket.
const MaxDocket = maxDocket

// MaxResponses is how many responses it may have there, even with new revocations.
const MaxResponses = maxResponses

// DocketSize returns how many submitted inputs the next release must take in.
func DocketSize(ctx context.Context, dir string) (int, error) {
	p, err := Open(ctx, dir, Options{})
	if err != nil {
		return 0, err
	}
	h, err := p.readHead(ctx)
	if err != nil {
		return 0, err
	}
	d, err := p.readDocket(ctx, h)
	return len(d.refs), err
}
