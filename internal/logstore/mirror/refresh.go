package mirror

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/logstore/logstate"
	"github.com/limelite-pki/limelite/internal/logstore/retention"
	"github.com/limelite-pki/limelite/internal/logstore/storage"
)

// A Mirror is a copy of a log that is taken on nobody's word.
type Mirror struct {
	Policy *formats.Policy
	From   *public.Source
	To     storage.Store

	Repair    bool          // see Copy
	Retention time.Duration // zero keeps every blob
	Progress  func(done, total int64)
}

// A Result is what a mirror holds, and what it took to get there.
type Result struct {
	Origin  string `json:"origin"`
	Release uint64 `json:"release"`
	Entries int64  `json:"entries"`
	Files   int64  `json:"files_written"`
	Bytes   int64  `json:"bytes_written"`
	Pruned  int    `json:"blobs_pruned"`
}

// Refresh brings the copy up to the source's latest sealed release, if the policy
// accepts that. A mirror shows only witnessed states, and so no open release.
func (m *Mirror) Refresh(ctx context.Context, now time.Time) (*Result, error) {
	if m.Retention > 0 {
		if err := retention.Check(m.Retention, m.Policy); err != nil {
			return nil, err
		}
	}
	if file, _, err := m.To.Open(ctx, logstate.LockPath); err == nil {
		return nil, errors.Join(fmt.Errorf("%s is a publisher's own folder", m.To), file.Close())
	}
	c := &Copy{From: m.From, To: m.To, Repair: m.Repair, Progress: m.Progress}
	if err := m.verifyLatest(ctx, c); err != nil {
		return nil, err
	}
	c.Excuse = func(missing []formats.Digest) error { return m.excuse(ctx, c.Checkpoint, now, missing) }
	if folder, ok := m.To.(storage.Folder); ok {
		if err := durable.MakeDir(string(folder)); err != nil {
			return nil, err
		}
		defer durable.Occupy(string(folder), ".in-use")()
	}
	if err := c.Run(ctx); err != nil {
		return nil, err
	}
	result := &Result{Origin: c.Checkpoint.Origin, Release: c.Bundle.Release.Number, Entries: c.Checkpoint.N}
	if result.Files, result.Bytes = c.Written(); m.Retention == 0 || result.Files == 0 {
		return result, nil
	}
	pruned, err := retention.Job{Store: m.To, Source: public.InStore(m.To), Tree: c.Checkpoint.Tree, Age: m.Retention, Now: now}.Prune(ctx)
	result.Pruned = pruned.Blobs
	return result, err
}

func (m *Mirror) verifyLatest(ctx context.Context, c *Copy) error {
	latest, err := history.Latest(ctx, m.From, m.Policy)
	if err != nil {
		return err
	}
	c.Bundle, c.Checkpoint = latest.Bundle, latest.In
	roster, err := blob.Parse(ctx, m.From, latest.Release.Roster.Full, formats.ParseRoster)
	if err != nil {
		return err
	}
	_, err = new(verify.Keys).Admit(m.Policy, c.Bundle, roster, m.From)
	return err
}

// excuse accepts missing blobs only if the policy lets the publisher prune them.
func (m *Mirror) excuse(ctx context.Context, c *verify.Checkpoint, now time.Time, missing []formats.Digest) error {
	var since time.Time
	if m.Policy.MinRetention > 0 {
		since = now.Add(-m.Policy.MinRetention)
	}
	h, err := retention.ReadHistory(ctx, m.From, m.From.Tree(ctx, c.Tree), nil)
	if err != nil {
		return err
	}
	needed, _, err := h.Needed(ctx, since)
	if err != nil {
		return err
	}
	for _, digest := range missing {
		if _, ok := needed[digest]; ok {
			return fmt.Errorf("%s is missing, and the policy does not let it be pruned: try again, or from another source", m.From.Where(public.BlobPath(digest)))
		}
	}
	return nil
}
