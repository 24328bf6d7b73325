package cosign

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/limelite-pki/limelite/internal/keys/keyuse"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
)

// follow reads the log from where the state stands up to a checkpoint, and saves
// it. After a fork or a break in the chain of releases it goes no further, ever.
func (c *Cosigner) follow(ctx context.Context, s *state, to *verify.Checkpoint) error {
	if s.origin = cmp.Or(s.origin, to.Origin); s.origin != to.Origin {
		return fmt.Errorf("%s is of the log %s: use another folder for %s", s.path, s.origin, to.Origin)
	}
	if s.signed == nil && !s.hasFloor && keyuse.Releases(c.config.KeyFiles, s.origin).Begun() {
		s.lost = true
	}
	if to.N < s.tree.N {
		return fmt.Errorf("%s has %d entries, and had %d before", c.source, to.N, s.tree.N)
	}
	tree := c.source.Tree(ctx, to.Tree)
	if s.tree.N > 0 {
		if err := tree.Extends(s.tree); errors.Is(err, public.ErrFork) {
			return &Refusal{s.nextNumber(), err.Error()}
		} else if err != nil || to.N == s.tree.N {
			return err
		}
	}
	for e, err := range history.Forward(ctx, c.source, tree, s.tree.N, &s.Chain) {
		if err == nil {
			err = c.read(ctx, s, e)
		}
		if _, refusal := errors.AsType[*Refusal](err); refusal {
			return err
		} else if err != nil {
			return fmt.Errorf("%s: %w", c.source, err)
		}
	}
	s.tree = to.Tree
	if s.lost {
		return nil // findFloor saves it, unless this is the wrong side of a fork
	}
	return s.save(ctx)
}

func (c *Cosigner) read(ctx context.Context, s *state, e history.Event) (err error) {
	switch {
	case e.Release != nil:
		if err := s.Follows(s.origin, e.Release); err != nil {
			return &Refusal{e.Release.Number, err.Error()}
		}
	case e.Seal == nil:
	case !s.Seals(e.Seal):
		return &Refusal{s.nextNumber(), "the log has a seal that is not of the release before it"}
	case !s.lost && !s.remembers(s.Last.Number):
		s.lost, err = c.signedIn(ctx, s.Last, e.Seal)
	}
	return err
}

func (c *Cosigner) checkpoint(ctx context.Context) (_ *verify.Checkpoint, err error) {
	var data []byte
	if c.config.Checkpoint != nil {
		data, err = c.config.Checkpoint()
	} else {
		data, err = c.source.File(ctx, public.CheckpointPath, public.MaxStatement)
	}
	if err != nil || data == nil {
		return nil, err
	}
	checkpoint, err := verify.OpenCheckpoint(c.config.Policy, data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", c.source, err)
	}
	return checkpoint, checkpoint.CheckQuorum()
}
