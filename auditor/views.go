package auditor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/internal/public"
	"github.com/limelite-pki/limelite/internal/verify"
)

// A logView is a checkpoint that a source showed.
type logView struct {
	*verify.Checkpoint
	source *public.Source
	path   string
}

func (v logView) String() string {
	return fmt.Sprintf("%s (size %d, root %s)", v.source.Where(v.path), v.N, v.Hash)
}

// view returns the checkpoint at path, which is that file or a bundle.
func (a *audit) view(ctx context.Context, s *public.Source, path string) (v logView, err error) {
	var data []byte
	if path == public.CheckpointPath {
		data, err = s.File(ctx, path, public.MaxStatement)
	} else if b, bundleErr := s.Bundle(ctx, path); bundleErr == nil {
		data = b.Checkpoint
	} else {
		err = bundleErr
	}
	if err != nil {
		return v, err
	}
	c, err := verify.OpenCheckpoint(a.Policy, data)
	if err != nil {
		return v, fmt.Errorf("%s: %w", s.Where(path), err)
	}
	return logView{c, s, path}, nil
}

// compareViews chooses the largest view to audit, and checks that it extends
// every other.
func (a *audit) compareViews(ctx context.Context) error {
	var views, bundles []logView
	first := errors.New("no source to audit")
	for _, s := range slices.Backward(a.sources) {
		// The bundle is read first, since a live log's checkpoint is never behind it.
		if v, err := a.view(ctx, s, public.LatestBundlePath); err == nil {
			bundles = append(bundles, v)
		}
		v, err := a.view(ctx, s, public.CheckpointPath)
		if err != nil {
			first = err
			a.report.doubt(Unavailable, 0, err.Error())
			continue
		}
		views = slices.Insert(views, 0, v)
	}
	if len(views) == 0 {
		return first
	}
	views = append(views, bundles...)
	a.largest = slices.MaxFunc(views, func(a, b logView) int { return cmp.Compare(a.N, b.N) })
	a.tree = a.largest.source.Tree(ctx, a.largest.Tree)
	a.report.Origin, a.report.Entries = a.largest.Origin, a.largest.N
	for _, v := range views {
		if v.Origin != a.largest.Origin {
			return fmt.Errorf("the sources are of two logs, %s and %s: audit each alone", a.largest.Origin, v.Origin)
		}
		a.compare(v)
	}
	return nil
}

// compareBundles compares the checkpoint in each source's bundle at path, if it
// has one. A bundle is all that a client sees of the log.
func (a *audit) compareBundles(ctx context.Context, path string) {
	for _, s := range a.sources {
		v, err := a.view(ctx, s, path)
		if errors.Is(err, public.ErrDamaged) {
			a.report.doubt(Unavailable, 0, err.Error())
		}
		if err == nil && v.Origin == a.largest.Origin && v.N <= a.largest.N {
			a.compare(v)
		}
	}
}

func (a *audit) compare(v logView) {
	if a.compared[v.Tree] {
		return
	}
	a.compared[v.Tree] = true
	if err := a.tree.Extends(v.Tree); errors.Is(err, public.ErrFork) {
		a.report.find(SplitView, 0, fmt.Sprintf("the log signed two checkpoints that conflict: %s and %s", v, a.largest))
	} else if err != nil {
		a.report.doubt(Unavailable, 0, fmt.Sprintf("%s could not be compared with %s: %v", v, a.largest, err))
	}
}
