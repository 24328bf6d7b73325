package cosign

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/logread/witnesses"
)

// ErrLostState is the error of a cosigner that has signed more than its state
// remembers, and cannot learn from the witnesses how much more.
var ErrLostState = errors.New("this key has signed releases that its state does not remember")

// signedIn reports whether seal, which is of r, proves that one of the
// cosigner's keys signed it.
func (c *Cosigner) signedIn(ctx context.Context, r *formats.Release, seal *formats.Seal) (bool, error) {
	if len(seal.Signers) == 0 {
		return false, nil
	}
	roster, err := c.rosterOf(ctx, r)
	if blob.IsMalformed(err) || errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	for _, key := range c.keysIn(roster) {
		if slices.Contains(seal.Signers.Positions(), roster.Index(key.Public().Bytes())) {
			// A false bitmap must not stop the cosigner.
			_, err := new(verify.Keys).Seal(r, roster, seal)
			return err == nil, nil
		}
	}
	return false, nil
}

// findFloor sets the number above which a state that was lost may sign again.
//
// Whatever the cosigner signed was in a checkpoint with the witness quorum. If
// the witnesses have seen nothing outside the tree that the state has now read,
// no such number is above that of the tree's last release.
func (c *Cosigner) findFloor(ctx context.Context, s *state) error {
	last := s.nextNumber() - 1
	if !c.config.Witness {
		err := c.checkWitnesses(ctx, s)
		if _, refusal := errors.AsType[*Refusal](err); refusal {
			return err
		} else if err != nil {
			if err := s.save(ctx); err != nil {
				return err
			}
			return fmt.Errorf("%w, and %w: give the --state that it used before; or, once you know that it signed no number above the log's latest, run: limelite resume --state %s --above %d",
				ErrLostState, err, c.config.StateDir, last)
		}
	}
	c.config.Logger.Warn("the state was lost, so only later releases will be signed", "state", c.config.StateDir, "above", last)
	return s.setFloor(ctx, last)
}

func (c *Cosigner) checkWitnesses(ctx context.Context, s *state) error {
	seen, err := witnesses.Latest(ctx, c.config.HTTPClient, c.config.Policy, s.origin)
	if err != nil {
		return err
	}
	tree := c.source.Tree(ctx, s.tree)
	for _, theirs := range seen {
		if theirs.N > s.tree.N {
			return fmt.Errorf("the witness %s has seen %d entries, where %s shows %d", theirs.Witnesses[0], theirs.N, c.source, s.tree.N)
		}
		if theirs.N == 0 {
			continue
		}
		if err := tree.Extends(theirs.Tree); errors.Is(err, public.ErrFork) {
			return &Refusal{s.nextNumber() - 1, fmt.Sprintf("the witness %s has seen another log: %v", theirs.Witnesses[0], err)}
		} else if err != nil {
			return err
		}
	}
	return nil
}

// Resume lets a cosigner that stopped with [ErrLostState] sign again, on the
// caller's word that it has signed no number above the one given.
func Resume(ctx context.Context, stateDir string, above uint64) error {
	unlock, err := durable.Lock(ctx, filepath.Join(stateDir, "lock"))
	if err != nil {
		return err
	}
	defer unlock()
	s, err := loadState(stateDir)
	if err != nil {
		return err
	}
	if !s.lost {
		return fmt.Errorf("no cosigner has stopped over a lost state in %s", stateDir)
	}
	return s.setFloor(ctx, above)
}
