package recovery

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/logstore/logstate"
	"github.com/limelite-pki/limelite/internal/logstore/mirror"
	"github.com/limelite-pki/limelite/internal/logstore/storage"
	"github.com/limelite-pki/limelite/internal/rules/derive"
)

// A Result is where a folder stands after Restore.
type Result struct {
	Release uint64 `json:"release"`
	Entries int64  `json:"entries"`
	Files   int64  `json:"files_written"`
	Missing int    `json:"blobs_missing"` // that no copy has; they may have been pruned
}

// Restore brings the folder up to the longest log that it and the copies hold
// under the log's signature, mends its files, and has the log go on from there.
// It takes the folder's lock, and is safe to repeat.
//
// It then checks the folder, and may return an error beside its result. vouched
// is the caller's word that no later state exists, which stands in for a note.
func (f *Folder) Restore(ctx context.Context, copies []*public.Source, vouched bool) (*Result, error) {
	unlock, err := logstate.Lock(f.Dir)
	if err != nil {
		return nil, err
	}
	defer unlock()
	c, err := f.longest(ctx, copies)
	if err != nil {
		return nil, err
	}
	result := &Result{Entries: c.Checkpoint.N}
	var missing []formats.Digest
	c.Excuse = func(blobs []formats.Digest) error {
		missing, result.Missing = blobs, len(blobs)
		return nil
	}
	if err := c.Run(ctx); err != nil {
		return nil, err
	}
	if err := f.restoreState(c.Checkpoint); err != nil {
		return nil, err
	}
	h, err := history.ReadHead(ctx, public.Folder(f.Dir), c.Checkpoint)
	if err != nil {
		return nil, err
	}
	if result.Files, _ = c.Written(); h.Last != nil {
		result.Release = h.Last.Number
	}
	if err := f.check(ctx, vouched); err != nil {
		return result, err
	}
	if err := f.Note.Write(c.Checkpoint.Data); err != nil {
		return result, err
	}
	return result, f.checkInputs(ctx, h.Last, missing)
}

// checkInputs reports the missing blobs that the next release would carry over from r.
func (f *Folder) checkInputs(ctx context.Context, r *formats.Release, missing []formats.Digest) error {
	if r == nil || len(missing) == 0 {
		return nil
	}
	const advice = "the next release needs it, so recover again with a copy that has it"
	inputs, err := derive.Load(ctx, public.Folder(f.Dir), r)
	if err != nil {
		return fmt.Errorf("%w: %s", err, advice)
	}
	slices.SortFunc(missing, formats.Digest.Compare)
	for _, leaf := range inputs.Leaves(r) {
		if _, lost := slices.BinarySearchFunc(missing, leaf.Ref.Digest, formats.Digest.Compare); lost {
			return fmt.Errorf("no copy has the %s %s of release %d: %s", leaf.Kind, leaf.Ref.Digest, r.Number, advice)
		}
	}
	return nil
}

// restoreState leaves the folder with the back end that it has, and gives one that
// has lost its state that of the config.
func (f *Folder) restoreState(c *verify.Checkpoint) error {
	if mark, err := logstate.ReadMark(f.Dir); err != nil || mark != nil {
		return err
	}
	if _, err := logstate.Read(f.Dir); f.Tree != 0 && errors.Is(err, fs.ErrNotExist) {
		return logstate.WriteMark(f.Dir, logstate.Mark{Tree: f.Tree})
	}
	// Entries beyond this state, which nobody has signed, are found again in their bundles.
	return logstate.Write(f.Dir, c.Tree)
}

// longest plans the copy of the largest signed checkpoint whose tiles someone has.
// A cache or a backup may hold tiles beyond its own checkpoint, so each source is
// tried for every checkpoint, also those that only the note or a witness has.
func (f *Folder) longest(ctx context.Context, copies []*public.Source) (*mirror.Copy, error) {
	own := public.Folder(f.Dir)
	sources := append(slices.Clone(copies), own)
	known, err := f.checkpoints(ctx, sources)
	if err != nil {
		return nil, err
	}
	var first error
	for _, c := range known {
		for _, s := range sources {
			if err := holds(ctx, s, c); err != nil {
				first = cmp.Or(first, err)
				continue
			}
			if err := f.agree(ctx, s, c, known); err != nil {
				return nil, err
			}
			if first != nil && c.N < known[0].N {
				f.Logger.Warn("no copy has all that the log has signed", "entries", known[0].N, "error", first)
			}
			return &mirror.Copy{From: s.Or(chain(sources)), To: storage.Folder(f.Dir), Checkpoint: c, Bundle: f.newestBundle(ctx, sources, c), Repair: true}, nil
		}
	}
	return nil, cmp.Or(first, fmt.Errorf("%s has no checkpoint of the log: name a copy of it", own))
}

// checkpoints returns all that can be found, the largest first. A copy that was
// named must have one: passing over it could lose entries.
func (f *Folder) checkpoints(ctx context.Context, sources []*public.Source) (known []*verify.Checkpoint, _ error) {
	for i, s := range sources {
		c, err := f.checkpoint(ctx, s)
		if isOwn := i == len(sources)-1; err != nil && (!isOwn || !errors.Is(err, fs.ErrNotExist)) {
			return nil, err
		}
		known = append(known, c, f.bundleCheckpoint(ctx, s))
	}
	noted, err := f.noted()
	seen := make([]*verify.Checkpoint, len(f.Policy.Witnesses))
	f.eachWitness(ctx, func(ctx context.Context, i int, w formats.PolicyWitness) { seen[i] = f.monitor(ctx, w) })
	known = slices.DeleteFunc(append(append(known, noted), seen...), func(c *verify.Checkpoint) bool { return c == nil })
	slices.SortStableFunc(known, func(a, b *verify.Checkpoint) int { return cmp.Compare(b.N, a.N) })
	return known, err
}

// holds returns nil if s has every entry of c.
func holds(ctx context.Context, s *public.Source, c *verify.Checkpoint) error {
	for _, err := range s.Tree(ctx, c.Tree).Backward(c.N) {
		if err != nil {
			return err
		}
	}
	return nil
}

// agree checks that c, whose tiles are in s, extends the smaller checkpoints.
func (f *Folder) agree(ctx context.Context, s *public.Source, c *verify.Checkpoint, known []*verify.Checkpoint) error {
	tree := s.Tree(ctx, c.Tree)
	for _, other := range known {
		if other.N == 0 || other.N > c.N {
			continue
		}
		if err := tree.Extends(other.Tree); errors.Is(err, public.ErrFork) {
			return fmt.Errorf("%s contradicts another checkpoint of %s: %w: nothing was changed", s, f.Origin, err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// newestBundle returns the latest of the sources' bundles that is within c, or nil.
func (f *Folder) newestBundle(ctx context.Context, sources []*public.Source, c *verify.Checkpoint) (newest *formats.Bundle) {
	for _, s := range sources {
		b, err := s.Bundle(ctx, public.LatestBundlePath)
		if err != nil || newest != nil && b.Release.Number <= newest.Release.Number {
			continue
		}
		if signed, err := f.open(b.Checkpoint); err == nil && signed.N <= c.N && signed.Proves(b) == nil {
			newest = b
		}
	}
	return newest
}

// chain returns a source that asks each of sources in turn for a blob.
func chain(sources []*public.Source) *public.Source {
	if len(sources) == 1 {
		return sources[0]
	}
	return sources[0].Or(chain(sources[1:]))
}
