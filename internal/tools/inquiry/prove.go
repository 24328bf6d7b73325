package inquiry

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"
	"time"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
)

// ErrNotLogged is wrapped by the error of Prove if it read all of a fresh log.
var ErrNotLogged = errors.New("not logged")

// Prove searches the log for the subject, newest first, and returns its proof.
func (l *Log) Prove(ctx context.Context, s *Subject) (*Proof, error) {
	h, err := l.head(ctx)
	if err != nil {
		return nil, err
	}
	// Leaves after the last seal are logged too, though perhaps not witnessed yet.
	newest, blind := l.newest(ctx, h.In)
	if errors.Is(blind, public.ErrFork) {
		return nil, blind
	}
	witnessed := h.In
	if newest.CheckQuorum() == nil {
		witnessed = newest
	}
	found, err := l.search(ctx, witnessed.Tree, 0, s)
	if found != nil {
		return l.proofOf(ctx, witnessed, found)
	}
	if s.unreadable != nil {
		return nil, s.unreadable
	}
	if err == nil {
		found, err = l.search(ctx, newest.Tree, witnessed.N, s)
	}
	dated := h.Release.Time.Format(time.RFC3339)
	switch err = cmp.Or(err, blind); {
	case found != nil:
		err = fmt.Errorf("%s is in the log, but the witnesses have not cosigned that part yet: try again after the next release", s.Description)
	case err != nil:
		err = fmt.Errorf("%s is not in what could be read of the log: %w", s.Description, err)
	case l.stale(h.Release):
		err = fmt.Errorf("%s is not in the log as %s has it, but that may be an old copy: its latest release is dated %s", s.Description, l.Source, dated)
	default:
		return nil, fmt.Errorf("%w: %s is in none of the %d entries of %s, whose latest release is dated %s", ErrNotLogged, s.Description, newest.N, newest.Origin, dated)
	}
	return nil, inconclusive(err)
}

// newest returns the source's checkpoint if it extends old, and otherwise old.
// The error says why a newer one cannot be ruled out.
func (l *Log) newest(ctx context.Context, old *verify.Checkpoint) (*verify.Checkpoint, error) {
	data, err := l.Source.File(ctx, public.CheckpointPath, public.MaxStatement)
	if err != nil {
		return old, err
	}
	c, err := verify.OpenCheckpoint(l.Policy, data)
	if err == nil && c.Origin != old.Origin {
		err = fmt.Errorf("the checkpoint is of the log %s, not %s", c.Origin, old.Origin)
	}
	if err == nil && c.N >= old.N {
		err = l.Source.Tree(ctx, c.Tree).Extends(old.Tree)
	}
	if err != nil {
		return old, fmt.Errorf("%s: %w", l.Source.Where(public.CheckpointPath), err)
	}
	if c.N <= old.N {
		return old, nil
	}
	return c, nil
}

func (l *Log) proofOf(ctx context.Context, c *verify.Checkpoint, p *Proof) (*Proof, error) {
	path, err := tlog.ProveRecord(c.N, int64(p.file.Index), l.Source.Tree(ctx, c.Tree))
	if err != nil {
		return nil, inconclusive(err)
	}
	for _, h := range path {
		p.file.Hashes = append(p.file.Hashes, h)
	}
	p.file.Checkpoint = c.Data
	return p, nil
}

// tileWidth is the number of entries that one request brings.
const tileWidth = 256

// search returns the last leaf from index start on that commits to s, as a proof
// with no hashes yet. If it finds none, the error says what it could not read.
func (l *Log) search(ctx context.Context, t tlog.Tree, start int64, s *Subject) (*Proof, error) {
	trees := make([]*public.Tree, readers)
	for i := range trees {
		trees[i] = l.Source.Tree(ctx, t)
	}
	var unread error
	for end := t.N; end > start; {
		l.progress("log entries", t.N-end, t.N-start)
		var round sync.WaitGroup
		var candidates [readers][]*Proof
		var errs [readers]error
		for i := 0; i < readers && end > start; i++ {
			from, to := max(start, (end-1)/tileWidth*tileWidth), end
			round.Go(func() { candidates[i], errs[i] = scan(trees[i], from, to, s) })
			end = from
		}
		round.Wait()
		for batch := range slices.Chunk(slices.Concat(candidates[:]...), readers) {
			found, err := l.confirm(ctx, batch, s)
			if found != nil {
				return found, nil
			}
			// An older pack may have the response that a missing one had.
			if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, public.ErrDamaged) {
				return nil, err
			}
			unread = cmp.Or(unread, err)
		}
		if err := cmp.Or(errs[:]...); err != nil {
			return nil, err
		}
	}
	return nil, unread
}

// scan returns the leaves in [from, to) that may commit to s, the last first.
func scan(tree *public.Tree, from, to int64, s *Subject) (candidates []*Proof, _ error) {
	// Parsing a leaf costs more than hashing it, and few have these bytes.
	needle := []byte(s.ref.Digest.String())
	if s.kind == formats.KindOCSP {
		needle = []byte(formats.KindOCSP)
	}
	for e, err := range tree.Entries(from) {
		if err != nil {
			return nil, err
		}
		if bytes.Contains(e.Data, needle) {
			if leaf, err := formats.ParseLeaf(e.Data); err == nil && s.mayBeIn(leaf) {
				p := &Proof{leaf: leaf}
				p.file.Index = uint64(e.Index)
				candidates = append(candidates, p)
			}
		}
		if e.Index+1 == to {
			break
		}
	}
	slices.Reverse(candidates)
	return candidates, nil
}

// confirm returns the first of the candidates that commits to s.
func (l *Log) confirm(ctx context.Context, candidates []*Proof, s *Subject) (*Proof, error) {
	if s.kind != formats.KindOCSP {
		return candidates[0], nil
	}
	var reads sync.WaitGroup
	errs := make([]error, len(candidates))
	for i, p := range candidates {
		reads.Go(func() {
			pack, err := l.Source.Blob(ctx, p.leaf.Ref, nil)
			if err == nil {
				err = s.tiedTo(p.leaf, pack)
			}
			if err == nil {
				p.pack = pack
			} else if !errors.Is(err, errOtherFile) && !blob.IsMalformed(err) {
				errs[i] = fmt.Errorf("a pack of OCSP responses: %w", err)
			}
		})
	}
	reads.Wait()
	if i := slices.IndexFunc(candidates, func(p *Proof) bool { return p.pack != nil }); i >= 0 {
		return candidates[i], nil
	}
	return nil, cmp.Or(errs...)
}
