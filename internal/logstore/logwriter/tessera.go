package logwriter

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"time"

	"github.com/transparency-dev/tessera"
	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logstore/logstate"
)

// Create starts an empty log in the folder dir, which must not hold one.
func Create(ctx context.Context, dir string, signer note.Signer) error {
	for _, name := range []string{public.CheckpointPath, "tile", logstate.Dir} {
		if _, err := os.Lstat(filepath.Join(dir, name)); !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("%s holds a log already", dir)
		}
	}
	l, err := lockTessera(ctx, dir, []note.Signer{signer})
	if err != nil {
		return err
	}
	return errors.Join(l.integrate(ctx, nil), l.Close())
}

// Open opens the Tessera log in the folder dir. It refuses signers of which
// none is the log's, and a log whose state does not extend its checkpoint.
// Tessera would accept either, and fork the log.
//
// Opening changes neither the log nor its checkpoint, so the caller can first
// make sure that the folder is not from an older backup. From then on all the
// signers, which have one name, sign each checkpoint, and the current one too.
func Open(ctx context.Context, dir string, signer note.Signer, more ...note.Signer) (Log, error) {
	if _, err := os.Stat(filepath.Join(dir, public.CheckpointPath)); err != nil {
		return nil, fmt.Errorf("opening the log: %w: %s", err, useRecover)
	}
	l, err := lockTessera(ctx, dir, append([]note.Signer{signer}, more...))
	if err != nil {
		return nil, err
	}
	if _, _, err := l.read(ctx); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	logstate.Sweep(dir)
	return l, nil
}

const useRecover = "see limelite recover --help"

// A tesseraLog has Tessera sequence its entries and write its tiles, and signs
// the checkpoints itself. Tessera would sign in the background, from the moment
// it is opened, at a pace set by the clock, and would only log a failure.
type tesseraLog struct {
	dir     string
	signers []note.Signer
	driver  tessera.Driver
	unlock  func()
	settled bool // no entry bundle goes beyond the state
}

func lockTessera(ctx context.Context, dir string, signers []note.Signer) (l *tesseraLog, err error) {
	l = &tesseraLog{dir: dir, signers: signers}
	if l.driver, err = newDriver(ctx, dir); err != nil {
		return nil, err
	}
	if l.unlock, err = logstate.Lock(dir); err != nil {
		return nil, err
	}
	if err := logstate.Unmarked(dir); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

// read returns the last tree signed, and the state, which extends it.
func (l *tesseraLog) read(ctx context.Context) (signed, state tlog.Tree, err error) {
	if signed, err = LastSigned(l.dir, l.signers); err != nil {
		return signed, state, err
	}
	switch state, err = logstate.Read(l.dir); {
	case errors.Is(err, fs.ErrNotExist):
		err = fmt.Errorf("the log's state is missing: %w", err)
	case err != nil:
	case state.N < signed.N:
		err = fmt.Errorf("the log in %s has %d entries, but has signed for %d: its state is from an older backup", l.dir, state.N, signed.N)
	case signed.N > 0:
		if err = public.Folder(l.dir).Tree(ctx, state).Extends(signed); err != nil {
			err = fmt.Errorf("the state of the log in %s does not match its checkpoint: %w", l.dir, err)
		}
	}
	if err != nil && ctx.Err() == nil {
		err = fmt.Errorf("%w: %s", err, useRecover)
	}
	return signed, state, err
}

func (l *tesseraLog) Append(ctx context.Context, size int64, entries ...[]byte) error {
	for _, e := range entries {
		if len(e) > math.MaxUint16 {
			return fmt.Errorf("an entry of %d bytes is too large for the log", len(e))
		}
	}
	if err := l.settle(ctx); err != nil {
		return err
	}
	switch state, err := logstate.Read(l.dir); {
	case err != nil:
		return err
	case state.N != size:
		return fmt.Errorf("%w: it has %d entries, not %d", ErrConflict, state.N, size)
	case len(entries) == 0:
		return nil
	}
	err := durable.Step(ctx, "append", func() error { return l.integrate(ctx, entries) })
	l.settled = err == nil
	return err
}

// settle finishes a batch that was interrupted after its entries became
// readable. Tessera would write other entries to the same immutable paths.
func (l *tesseraLog) settle(ctx context.Context) error {
	if err := ctx.Err(); err != nil || l.settled {
		return err
	}
	state, err := logstate.Read(l.dir)
	if err != nil {
		return err
	}
	entries, err := logstate.Unfinished(l.dir, state.N)
	if err != nil {
		return fmt.Errorf("%w: %s", err, useRecover)
	}
	if len(entries) > 0 {
		err = l.integrate(ctx, entries)
	}
	l.settled = err == nil
	return err
}

// integrate starts Tessera for exactly one batch. Of several, a later one would
// go on after an earlier one had failed, and write over its files.
func (l *tesseraLog) integrate(ctx context.Context, entries [][]byte) error {
	const never = time.Duration(math.MaxInt64)
	if err := logstate.Ready(l.dir); err != nil {
		return err
	}
	ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	appender, _, _, err := tessera.NewAppender(ctx, l.driver, tessera.NewAppendOptions().
		WithCheckpointSigner(l.signers[0], l.signers[1:]...). // for a new log's first
		WithCheckpointInterval(never).
		WithCheckpointRepublishInterval(0).
		WithGarbageCollectionInterval(0).
		WithBatching(uint(len(entries)), never))
	if err != nil {
		return fmt.Errorf("opening the log in %s: %w", l.dir, err)
	}
	var last tessera.IndexFuture
	for _, e := range entries {
		last = appender.Add(ctx, tessera.NewEntry(e))
	}
	if last == nil {
		return nil
	}
	if _, err := last(); err != nil {
		return fmt.Errorf("appending to the log in %s: %w", l.dir, err)
	}
	return nil
}

func (l *tesseraLog) Checkpoint(ctx context.Context) ([]byte, error) {
	if err := l.settle(ctx); err != nil {
		return nil, err
	}
	signed, state, err := l.read(ctx)
	if err != nil {
		return nil, err
	}
	if state != signed {
		// A writer that was killed may have left its last rename in memory.
		if err := durable.SyncDir(filepath.Join(l.dir, logstate.Dir)); err != nil {
			return nil, err
		}
	}
	return Sign(ctx, l.dir, l.signers, state)
}

func (l *tesseraLog) Close() error {
	l.unlock()
	return nil
}
