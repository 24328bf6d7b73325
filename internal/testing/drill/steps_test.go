package drill_test

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/testing/drill"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

var errInjected = errors.New("injected fault")

// eachStep calls round with a context that fails its first storage step, then
// with one that fails its second, and so on until none is left. It does so with
// the error before the step's effect, and after it. The steps must be those named.
func eachStep(t *testing.T, want string, start func(*testing.T) (round func(context.Context))) {
	t.Parallel()
	for name, after := range map[string]bool{"before": false, "after": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			round, failed := start(t), map[string]int{}
			for n, reached := 1, true; reached; n++ {
				var mu sync.Mutex
				steps := 0
				round(durable.WithHook(t.Context(), func(name string, effect func() error) error {
					mu.Lock()
					defer mu.Unlock()
					if steps++; steps != n {
						return effect()
					}
					t.Logf("failing step %d: %s", n, name)
					if failed[name]++; after {
						return errors.Join(effect(), errInjected)
					}
					return errInjected
				}))
				reached = steps >= n
			}
			if got := strings.Join(slices.Sorted(maps.Keys(failed)), ", "); got != want {
				t.Errorf("failed the steps %s, want %s", got, want)
			}
		})
	}
}

func TestPublisherFailsAtEachStep(t *testing.T) {
	pace.Long(t)
	const steps = "append, blob, bundle, checkpoint, close inbox, cosigned checkpoint, note, open inbox, seal"
	eachStep(t, steps, func(t *testing.T) func(context.Context) {
		s := drill.NewSeries(t)
		s.NoteDir = t.TempDir()
		for _, c := range s.Cosigners { // they have tests of their own
			poll := c.Poll
			c.Poll = func(context.Context) error { return poll(t.Context()) }
		}
		return func(ctx context.Context) {
			if _, err := s.Release(ctx, publisher.Request{Paths: s.Next()}); err != nil && !errors.Is(err, errInjected) {
				t.Fatal(err)
			}
			s.Verify()
			s.Finish()
		}
	})
}

func TestWitnessFailsAtEachStep(t *testing.T) {
	pace.Long(t)
	eachStep(t, "cosigner state, kept blob, key note, witnessed checkpoint", func(t *testing.T) func(context.Context) {
		d := drill.NewDuel(t)
		return func(ctx context.Context) {
			d.Reset("w")
			if err := d.Attest(ctx, 0); !errors.Is(err, errInjected) {
				st.Check(t, err)
			}
			d.Settle(d.Attest)
		}
	})
}

func TestCosignerFailsAtEachStep(t *testing.T) {
	pace.Long(t)
	eachStep(t, "cosigner state, key note", func(t *testing.T) func(context.Context) {
		d := drill.NewDuel(t)
		return func(ctx context.Context) {
			d.Reset("ca")
			err := d.Cosign(ctx, 0)
			if _, signed := d.Signed(0); signed != (err == nil) {
				t.Fatalf("signed: %t, with the error %v", signed, err)
			}
			d.Settle(d.Cosign)
		}
	})
}

func TestUpdateFailsAtEachStep(t *testing.T) {
	pace.Long(t)
	eachStep(t, "database", func(t *testing.T) func(context.Context) {
		c := drill.NewClient(t)
		return func(ctx context.Context) {
			c.Reset()
			if _, err := c.Update(ctx, "victim", nil); !c.Settle() && !errors.Is(err, errInjected) {
				t.Fatalf("the database is old, with the error %v", err)
			}
		}
	})
}
