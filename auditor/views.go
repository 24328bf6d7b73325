package auditor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
)

const ownState = "this auditor's state"

// A logView is a checkpoint, and who showed it.
type logView struct {
	*verify.Checkpoint
	from string
}

func (p *pass) openView(from string, data []byte) (logView, error) {
	c, err := verify.OpenCheckpoint(p.opts.Policy, data)
	if err != nil {
		return logView{}, fmt.Errorf("%s: %w", from, err)
	}
	return logView{c, from}, nil
}

func (p *pass) readView(ctx context.Context, s *public.Source, path string) (logView, error) {
	data, err := s.File(ctx, path, public.MaxStatement)
	if err != nil {
		return logView{}, err
	}
	return p.openView(s.Where(path), data)
}

// compareViews chooses the largest view that has tiles, and checks that it
// extends every other. A live log only grows, so its own checkpoints are read last.
func (p *pass) compareViews(ctx context.Context) error {
	others := p.witnessViews(ctx)
	if p.state.Checkpoint != nil {
		v, err := p.openView(ownState, p.state.Checkpoint)
		if err != nil {
			return fmt.Errorf("%w (it is of another log or key: give the policy that key too, or use another folder)", err)
		}
		others = append(others, v)
	}
	var views []logView
	var first error
	for _, s := range p.sources {
		if b, err := s.Bundle(ctx, public.LatestBundlePath); err == nil {
			if v, err := p.openView(s.Where(public.LatestBundlePath), b.Checkpoint); err == nil {
				others = append(others, v)
			}
		}
		if v, err := p.readView(ctx, s, public.CheckpointPath); err != nil {
			first = cmp.Or(first, err)
			p.report.unchecked(0, err)
		} else {
			views = append(views, v)
		}
	}
	if len(views) == 0 {
		return first
	}
	p.report.Origin = views[0].Origin
	for _, v := range others {
		if v.Origin == p.report.Origin || v.from == ownState {
			views = append(views, v)
		}
	}
	if i := slices.IndexFunc(views, func(v logView) bool { return v.Origin != p.report.Origin }); i >= 0 {
		return fmt.Errorf("%s is of the log %s, not %s: audit each alone", views[i].from, views[i].Origin, p.report.Origin)
	}
	slices.SortStableFunc(views, func(a, b logView) int { return cmp.Compare(b.N, a.N) })
	if err := p.findTiles(ctx, views); err != nil {
		p.report.unchecked(0, err)
	}
	resumable := true
	for _, v := range views {
		if !p.compare(ctx, v, views) && v.from == ownState {
			resumable = false
		}
	}
	if !resumable {
		p.report.merge(&p.at.Report)
		p.tree = nil
	} else if p.tree != nil {
		p.report.Entries, p.state.Checkpoint = p.largest.N, p.largest.Data
	}
	return nil
}

// witnessViews asks each of the policy's witnesses what it has seen.
func (p *pass) witnessViews(ctx context.Context) (views []logView) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	for _, w := range p.opts.Policy.Witnesses {
		if p.opts.NoWitnesses || public.CheckURL(w.URL) != nil {
			continue
		}
		s, err := public.Open(w.URL, p.opts.HTTPClient)
		asked := map[string]bool{}
		for _, l := range p.opts.Policy.Logs {
			if origin := l.Verifier.Name(); err == nil && !asked[origin] {
				asked[origin] = true
				var v logView
				if v, err = p.readView(ctx, s, formats.Sum([]byte(origin)).String()+"/"+public.CheckpointPath); err == nil {
					views = append(views, v)
				} else if errors.Is(err, fs.ErrNotExist) {
					err = nil
				}
			}
		}
		if err != nil {
			p.report.note(WitnessDown, 0, fmt.Sprintf("the witness %s did not say what it has seen: %v", w.Name, err))
		}
	}
	return views
}

// findTiles takes the first of views whose last entry some source can give.
func (p *pass) findTiles(ctx context.Context, views []logView) (first error) {
	for _, v := range views {
		for _, s := range p.sources {
			tree := s.Tree(ctx, v.Tree)
			var err error
			if v.N > 0 {
				_, err = tree.ReadHashes([]int64{tlog.StoredHashIndex(0, v.N-1)})
			}
			if err == nil {
				p.largest, p.tree = v, tree
				return nil
			}
			first = cmp.Or(first, err)
		}
	}
	return first
}

// compare reports whether the audited tree is known to extend v. Checkpoints of
// one size can be compared without tiles.
func (p *pass) compare(ctx context.Context, v logView, views []logView) bool {
	if i := slices.IndexFunc(views, func(w logView) bool { return w.N == v.N && w.Hash != v.Hash }); i >= 0 {
		p.splitView(ctx, views[i], v, formats.Proof{})
	}
	if p.tree == nil {
		return false
	}
	if v.N > p.largest.N {
		p.report.doubt(Unavailable, 0, fmt.Sprintf("%s has a checkpoint of %d entries, and the sources show only %d", v.from, v.N, p.largest.N))
		return false
	}
	if extends, ok := p.compared[v.Tree]; ok {
		return extends
	}
	err := p.tree.Extends(v.Tree)
	if p.compared[v.Tree] = err == nil; errors.Is(err, public.ErrFork) {
		var proof formats.Proof
		if v.N < p.largest.N {
			root, _ := tlog.TreeHash(v.N, p.tree)
			hashes, _ := p.tree.Consistency(v.N)
			proof = formats.Proof{N: v.N, Hashes: append([]tlog.Hash{root}, hashes...)}
		}
		p.splitView(ctx, p.largest, v, proof)
	} else if err != nil {
		p.report.doubt(Unavailable, 0, fmt.Sprintf("%s could not be compared with %s: %v", v.from, p.largest.from, err))
	}
	return err == nil
}

func (p *pass) splitView(ctx context.Context, larger, smaller logView, proof formats.Proof) {
	if larger.N == smaller.N && larger.Hash.String() > smaller.Hash.String() {
		larger, smaller = smaller, larger
	}
	e := &formats.Evidence{Claim: formats.Claim{Code: string(SplitView)}, Checkpoints: [][]byte{larger.Data, smaller.Data}, Consistency: proof}
	// One fork gives a new pair of checkpoints each time that the log grows.
	if slices.ContainsFunc(p.report.Findings, func(f Finding) bool {
		return f.Code == SplitView && (p.opts.EvidenceDir == "" || f.writtenIn(p.opts.EvidenceDir))
	}) {
		return
	}
	if err := p.present(ctx, p.report, e, p.sources); err != nil {
		p.report.find(SplitView, 0, fmt.Sprintf("the checkpoints of %s and %s conflict", larger.from, smaller.from))
	}
}

// compareBundles compares the log with each source's bundle for a seal's number,
// if it has one. A bundle is all that a client sees of the log.
func (p *pass) compareBundles(ctx context.Context, seal *formats.Seal) {
	for _, s := range p.sources {
		path := public.BundlePath(seal.Number)
		b, err := s.Bundle(ctx, path)
		if errors.Is(err, public.ErrDamaged) {
			p.report.unchecked(0, err)
		}
		if err != nil {
			continue
		}
		if v, err := p.openView(s.Where(path), b.Checkpoint); err == nil && v.Origin == p.largest.Origin && v.N <= p.largest.N {
			p.compare(ctx, v, nil)
		}
		p.compareSeals(ctx, seal, b.Seal)
	}
}

// compareSeals reports the cosigners that are in two seals of one number.
func (p *pass) compareSeals(ctx context.Context, a, b *formats.Seal) {
	if a.Number == b.Number && a.Release != b.Release {
		blobs := &blob.Staged{Under: p.sources}
		claim := formats.Claim{Code: string(DoubleSigned), Blobs: []formats.Ref{blobs.Put(a.Marshal()), blobs.Put(b.Marshal())}}
		_ = p.present(ctx, p.report, &formats.Evidence{Claim: claim}, blobs) // they may have no signer in common
	}
}
