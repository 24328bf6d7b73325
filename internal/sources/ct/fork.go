package ct

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/base/envelope"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
)

// ErrFork is the error for a log that has signed two heads which cannot both be
// true. A certificate on the other branch has an SCT and is not in the universe,
// so the log loses its coverage and is read no further, even if it returns to
// the first branch.
var ErrFork = errors.New("the log has forked")

// recordedFork returns an ErrFork if a log's folder has the record of one.
func recordedFork(dir string) error {
	path := filepath.Join(dir, "fork")
	if _, err := os.Stat(path); err == nil {
		return fmt.Errorf("%w: it signed both tree heads in %s, so it has no coverage", ErrFork, path)
	}
	return nil
}

// recordFork saves the line limelite/ct-fork/v1, and then the two heads, each on a
// line as in a Reading.
func recordFork(dir string, a, b formats.TreeHead) error {
	record := []byte(envelope.Header("ct-fork"))
	for _, h := range []formats.TreeHead{a, b} {
		record = fmt.Appendf(record, "head %d %d %s %s\n", h.Size, h.Millis, h.Root, base64.StdEncoding.EncodeToString(h.Signature))
	}
	if err := durable.Write(filepath.Join(dir, "fork"), record, 0o644); err != nil {
		return errors.Join(ErrFork, err)
	}
	return recordedFork(dir)
}

// checkHeads checks that the tree of one signed head begins that of another.
//
// A proof that fails shows nothing, for a cache may have garbled it. A fork is
// recorded only once the larger tree is proved to begin with something else.
func (f *follower) checkHeads(ctx context.Context, small, large formats.TreeHead) error {
	_, err := f.prove(ctx, ctclaim.TreeOf(small), large)
	if err == nil {
		return nil
	}
	if small.Size == large.Size {
		return recordFork(f.dir, small, large)
	}
	if errors.Is(err, ctclaim.ErrProof) {
		if other, err := f.remote.frontier(ctx, small.Size, large.Size); err == nil && other.root() != small.Root {
			if _, err := f.prove(ctx, other.tree(), large); err == nil {
				return recordFork(f.dir, small, large)
			}
		}
	}
	return fmt.Errorf("checking the tree head of %d entries against that of %d: %w", large.Size, small.Size, err)
}
