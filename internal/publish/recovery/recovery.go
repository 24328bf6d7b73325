// Package recovery notices a data folder that has lost the end of its log, and
// brings it back from a copy. It needs no private key, and signs nothing.
//
// A publisher that appended to such a folder would fork the log.
package recovery

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strings"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
)

// A Folder is a publisher's public folder, with those who know of its log. The
// caller keeps other writers out.
type Folder struct {
	Dir    string
	Origin string
	Policy *formats.Policy
	Note   Note
	Tree   int64 // the log's tree, if it is in Trillian

	// Save, if set, copies the log as far as a checkpoint to another machine. It is
	// called before a witness is brought up to that checkpoint.
	Save func(context.Context, *verify.Checkpoint) error

	Client *http.Client
	Logger *slog.Logger
}

// ErrStale is the error for a folder that lacks a checkpoint which its log has signed.
var ErrStale = errors.New("the data folder is from an older backup, or a copy of it has gone on")

// ErrUnsure is the error for a folder that may be stale, as far as anyone says.
var ErrUnsure = errors.New("cannot rule out that the data folder is from an older backup")

// Check returns nil if the log may go on from the folder's checkpoint.
//
// A checkpoint that the log signed and the folder lacks settles the matter,
// whoever shows it. A witness's bare word counts only if that witness could meet
// the quorum with others that say the same or nothing, so one liar stops no log.
// Where the witnesses leave doubt, the folder must be one that has a note.
func (f *Folder) Check(ctx context.Context) error { return f.check(ctx, false) }

func (f *Folder) check(ctx context.Context, vouched bool) error {
	ours, err := f.checkpoint(ctx, public.Folder(f.Dir))
	if err != nil {
		return err
	}
	if b := f.bundleCheckpoint(ctx, public.Folder(f.Dir)); b != nil {
		if err := f.within(ctx, ours, b, "the folder's own bundle"); err != nil {
			return err
		}
	}
	noted, err := f.checkNote(ctx, ours, vouched)
	if err != nil {
		return err
	}
	answers, err := f.askWitnesses(ctx, ours)
	if err != nil {
		return err
	}
	doubts, disputed, enough := f.weigh(answers)
	switch why := strings.Join(doubts, "; "); {
	case disputed && !enough:
		return fmt.Errorf("%w: %s: run limelite recover with a copy of the log, or take a witness that lies out of the policy", ErrUnsure, why)
	case !disputed && enough:
	case !noted && f.Note.path != "" && !vouched:
		return fmt.Errorf("%w, and it is new to this machine: %s: try again once the witnesses answer, or see limelite recover --help", ErrUnsure, why)
	case disputed:
		f.Logger.Warn("going on against a witness's word, for which it gives no proof", "why", why)
	case !noted:
		f.Logger.Warn("going on, though too few witnesses answer to rule out an older backup", "why", why)
	}
	return nil
}

// weigh reports whether a witness disputes the folder, and whether enough agree
// with it that the others could not have met the quorum on anything else.
func (f *Folder) weigh(answers []answer) (doubts []string, disputed, enough bool) {
	var others []string
	for i, a := range answers {
		if name := f.Policy.Witnesses[i].Name; a.stance != agrees {
			others, doubts = append(others, name), append(doubts, fmt.Sprintf("witness %s: %s", name, a.why))
		}
	}
	disputed = slices.ContainsFunc(answers, func(a answer) bool { return a.stance == disputes })
	if f.Policy.Witnessed(nil) { // there is no quorum, so no witness's word is enough
		return doubts, disputed, true
	}
	return doubts, disputed, !f.Policy.Witnessed(others)
}

// within returns ErrStale unless ours extends a checkpoint that someone holds.
func (f *Folder) within(ctx context.Context, ours, theirs *verify.Checkpoint, holder string) error {
	const advice = "publishing would fork the log, so run limelite recover with a copy of it"
	switch {
	case theirs.N > ours.N:
		return fmt.Errorf("%w: the folder has %d entries, and %s has a checkpoint of %d: %s", ErrStale, ours.N, holder, theirs.N, advice)
	case theirs.N == 0:
		return nil
	}
	err := public.Folder(f.Dir).Tree(ctx, ours.Tree).Extends(theirs.Tree)
	if errors.Is(err, public.ErrFork) {
		return fmt.Errorf("%w: by the checkpoint that %s has, %w: stop serving this folder, and see limelite recover --help", ErrStale, holder, err)
	}
	return err
}

// open returns a checkpoint if the folder's log signed it.
func (f *Folder) open(data []byte) (*verify.Checkpoint, error) {
	c, err := verify.OpenCheckpoint(f.Policy, data)
	if err == nil && c.Origin != f.Origin {
		return nil, fmt.Errorf("the checkpoint is of the log %s", c.Origin)
	}
	return c, err
}

func (f *Folder) checkpoint(ctx context.Context, s *public.Source) (*verify.Checkpoint, error) {
	data, err := s.File(ctx, public.CheckpointPath, public.MaxStatement)
	if err != nil {
		return nil, err
	}
	c, err := f.open(data)
	if err != nil {
		return nil, fmt.Errorf("the policy does not accept %s: %w", s.Where(public.CheckpointPath), err)
	}
	return c, nil
}

// bundleCheckpoint returns the checkpoint in a source's latest bundle, or nil.
func (f *Folder) bundleCheckpoint(ctx context.Context, s *public.Source) *verify.Checkpoint {
	b, err := s.Bundle(ctx, public.LatestBundlePath)
	if err != nil {
		return nil
	}
	c, _ := f.open(b.Checkpoint)
	return c
}
