package drill_test

import (
	"context"
	"errors"
	"testing"

	"github.com/limelite-pki/limelite/internal/testing/drill"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

func TestPublisherFailsAtEachStep(t *testing.T) {
	pace.Exhaustive(t)
	const steps = "append, blob, bundle, checkpoint, close inbox, cosigned checkpoint, note, open inbox, seal"
	drill.EachStep(t, steps, func(t *testing.T) func(context.Context) {
		s := drill.NewSeries(t)
		s.NoteDir = t.TempDir()
		for _, c := range s.Cosigners { // they have tests of their own
			poll := c.Poll
			c.Poll = func(context.Context) error { return poll(t.Context()) }
		}
		return func(ctx context.Context) {
			if _, err := s.Release(ctx, publisher.Request{Paths: s.Next()}); err != nil && !errors.Is(err, drill.ErrInjected) {
				t.Fatal(err)
			}
			s.Verify()
			s.Finish()
		}
	})
}

func TestWitnessFailsAtEachStep(t *testing.T) {
	pace.Long(t)
	drill.EachStep(t, "cosigner state, kept blob, key note, witnessed checkpoint", func(t *testing.T) func(context.Context) {
		d := drill.NewDuel(t)
		return func(ctx context.Context) {
			d.Reset("w")
			if err := d.Attest(ctx, 0); !errors.Is(err, drill.ErrInjected) {
				st.Check(t, err)
			}
			d.Settle(d.Attest)
		}
	})
}

func TestCosignerFailsAtEachStep(t *testing.T) {
	pace.Long(t)
	drill.EachStep(t, "cosigner state, key note", func(t *testing.T) func(context.Context) {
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
	drill.EachStep(t, "database", func(t *testing.T) func(context.Context) {
		c := drill.NewClient(t)
		return func(ctx context.Context) {
			c.Reset()
			if _, err := c.Update(ctx, "victim", nil); !c.Settle() && !errors.Is(err, drill.ErrInjected) {
				t.Fatalf("the database is old, with the error %v", err)
			}
		}
	})
}
