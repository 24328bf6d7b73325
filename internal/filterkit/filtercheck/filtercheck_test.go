package filtercheck_test

import (
	"context"
	"errors"
	"reflect"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/filterkit/filtercheck"
)

// below is a filter that calls a serial revoked if its first byte is lower.
type below byte

func (b below) Revoked(_ filter.Issuer, serial []byte) bool { return serial[0] < byte(b) }

// countdown streams the serials from high down to low through one buffer.
func countdown(high, low int) filter.Part {
	return func(_ context.Context, yield func(filter.Serials) error) error {
		batch := filter.Serials{1, 0}
		for n := high; n >= low; n-- {
			batch[1] = byte(n)
			if err := yield(batch); err != nil {
				return err
			}
		}
		return nil
	}
}

func TestVerify(t *testing.T) {
	issuer := filter.Issuer{1}
	u := &filter.Universe{Blocks: []filter.Block{{
		Issuer:  issuer,
		Revoked: filter.Serials{1, 0, 1, 1, 1, 1}, // 0 is in no part, and 1 is repeated
		Parts:   []filter.Part{countdown(99, 10), countdown(9, 1)},
	}}}
	keys := func(low, high byte, revoked bool) (list []filtercheck.Mismatch) {
		for n := low; n <= high; n++ {
			list = append(list, filtercheck.Mismatch{Issuer: issuer, Serial: []byte{n}, Revoked: revoked})
		}
		return list
	}
	for f, want := range map[below]filtercheck.Report{
		2:  {Revoked: 2, Good: 98},
		0:  {Revoked: 2, Good: 98, Wrong: 2, Mismatches: keys(0, 1, true)},
		50: {Revoked: 2, Good: 98, Wrong: 48, Mismatches: keys(2, 21, false)},
	} {
		if got, err := filtercheck.Verify(t.Context(), f, u); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("revoked below %d: got %+v, %v; want %+v", f, got, err, want)
		}
	}

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := filtercheck.Verify(ctx, below(2), u); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled: got %v", err)
	}

	errRead := errors.New("read failed")
	u.Blocks[0].Parts[1] = func(context.Context, func(filter.Serials) error) error { return errRead }
	if _, err := filtercheck.Verify(t.Context(), below(2), u); !errors.Is(err, errRead) {
		t.Errorf("a part fails: got %v", err)
	}
}
