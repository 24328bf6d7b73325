package ownlog

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/logstore/logwriter"
	"github.com/limelite-pki/limelite/internal/logstore/storage"
	"github.com/limelite-pki/limelite/internal/logstore/trilog"
	"github.com/limelite-pki/limelite/internal/publish/config"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
)

// Open opens the log in the back end that the config names.
func Open(ctx context.Context, d datadir.Dir, c *config.Config, signers ...note.Signer) (logwriter.Log, error) {
	if c.Shared() {
		return trilog.Folder{Dir: d.Public(), Signers: signers}.Open(ctx, c.Trillian.Driver())
	}
	return logwriter.Open(ctx, d.Public(), signers[0], signers[1:]...)
}

func trillian(d datadir.Dir, protect keys.Options) (*config.Config, trilog.Folder, error) {
	c, err := config.Read(d)
	if err != nil {
		return nil, trilog.Folder{}, err
	}
	if c.Trillian.Address == "" {
		return nil, trilog.Folder{}, fmt.Errorf("%s has no [trillian] table with an address: see docs/guides/operating.md", d.ConfigPath())
	}
	current, next, err := Signers(d, protect)
	f := trilog.Folder{Dir: d.Public(), Signers: []note.Signer{current}}
	if next != nil {
		f.Signers = append(f.Signers, next)
	}
	if err == nil && current.Name() != c.Origin {
		err = fmt.Errorf("%s gives the origin %s, but the log's key is that of %s", d.ConfigPath(), c.Origin, current.Name())
	}
	return c, f, err
}

// MoveToTrillian moves the log, writes its tree in the config, and returns its root.
// With afresh, a log that is in Trillian already goes to a new tree. After a crash it
// may be repeated.
func MoveToTrillian(ctx context.Context, d datadir.Dir, afresh bool, protect keys.Options) (tlog.Tree, error) {
	c, f, err := trillian(d, protect)
	if err != nil {
		return tlog.Tree{}, err
	}
	// A config that could not take the tree is refused before anything moves.
	if err := config.CheckTree(d, 1); err != nil {
		return tlog.Tree{}, err
	}
	return f.MoveIn(ctx, c.Trillian.Driver(), afresh, func(tree int64) error { return config.SetTree(d, tree) })
}

// MoveToFolder undoes MoveToTrillian. After a crash it may be repeated.
func MoveToFolder(ctx context.Context, d datadir.Dir, protect keys.Options) (tlog.Tree, error) {
	c, f, err := trillian(d, protect)
	if err != nil {
		return tlog.Tree{}, err
	}
	if err := config.CheckTree(d, 0); err != nil {
		return tlog.Tree{}, err
	}
	return f.MoveOut(ctx, c.Trillian.Driver(), func(tree int64) error { return config.SetTree(d, tree) })
}

// Join turns copies of a publisher's config, policy and key into a data folder that
// shares its log. The bucket says how much Trillian must have.
func Join(ctx context.Context, d datadir.Dir, protect keys.Options) (tlog.Tree, error) {
	c, f, err := trillian(d, protect)
	if err != nil {
		return tlog.Tree{}, err
	}
	if err := c.CheckStandby(); err != nil {
		return tlog.Tree{}, err
	}
	policy, _, err1 := datadir.ReadPolicy(d.PolicyPath())
	bucket, err2 := storage.OpenBucket(c.Bucket.URL, c.Bucket.Region)
	if err := errors.Join(err1, err2); err != nil {
		return tlog.Tree{}, err
	}
	data, err := public.InStore(bucket).File(ctx, public.CheckpointPath, public.MaxStatement)
	if err != nil {
		return tlog.Tree{}, fmt.Errorf("the bucket must hold the log, as it does once a publisher has run with it: %w", err)
	}
	known, err := verify.OpenCheckpoint(policy, data)
	if err != nil {
		return tlog.Tree{}, fmt.Errorf("%s does not accept the checkpoint in %s: %w", d.PolicyPath(), bucket, err)
	}
	if !slices.ContainsFunc(known.Note.Sigs, func(s note.Signature) bool { return s.Name == c.Origin && s.Hash == f.Signers[0].KeyHash() }) {
		return tlog.Tree{}, fmt.Errorf("%s is not the key of the log in %s", d.KeyPath(), bucket)
	}
	return f.Join(ctx, c.Trillian.Driver(), known.Tree)
}
