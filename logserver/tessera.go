package logserver

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/transparency-dev/formats/log"
	"github.com/transparency-dev/tessera"
	"golang.org/x/mod/sumdb/note"

	"github.com/limelite-pki/limelite/internal/durable"
	"github.com/limelite-pki/limelite/internal/public"
)

// stateDir is where Tessera keeps what it alone may read.
const stateDir = ".state"

// CreateLog starts an empty log in the folder dir, which must not hold one.
func CreateLog(ctx context.Context, dir string, signer note.Signer) error {
	for _, name := range []string{public.CheckpointPath, "tile", stateDir} {
		if _, err := os.Lstat(filepath.Join(dir, name)); !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("%s holds a log already", dir)
		}
	}
	l, err := startTessera(ctx, dir, signer)
	if err != nil {
		return err
	}
	return l.Close()
}

// OpenLog opens the Tessera log in the folder dir. It refuses signers of which
// none is the log's, and a log whose state is behind its checkpoint. Tessera
// would accept either, and fork the log.
//
// All the signers, which have one name, sign each checkpoint from the current one on.
func OpenLog(ctx context.Context, dir string, signer note.Signer, more ...note.Signer) (Log, error) {
	signers := append([]note.Signer{signer}, more...)
	checkpoint, err := os.ReadFile(filepath.Join(dir, public.CheckpointPath))
	if err != nil {
		return nil, fmt.Errorf("opening the log: %w", err)
	}
	if _, err := os.Stat(filepath.Join(dir, stateDir, "treeState")); err != nil {
		return nil, fmt.Errorf("the log's state is missing, so restore it from a backup: %w", err)
	}
	if missing, err := missingSignatures(checkpoint, signers); err != nil || len(missing) == len(signers) {
		return nil, fmt.Errorf("%s is damaged, or this is not the log's key", filepath.Join(dir, public.CheckpointPath))
	}
	l, err := startTessera(ctx, dir, signer, more...)
	if err != nil {
		return nil, err
	}
	if err := l.signWithAll(ctx, signers); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

// missingSignatures returns the signers' lines that checkpoint lacks. It can
// look for them because Ed25519 signs the same text the same way each time.
func missingSignatures(checkpoint []byte, signers []note.Signer) (lines [][]byte, _ error) {
	text, signatures, _ := bytes.Cut(checkpoint, []byte("\n\n"))
	for _, signer := range signers {
		signed, err := note.Sign(&note.Note{Text: string(text) + "\n"}, signer)
		if err != nil {
			return nil, err
		}
		if line := signed[len(text)+2:]; !bytes.Contains(signatures, line) {
			lines = append(lines, line)
		}
	}
	return lines, nil
}

// signWithAll adds to the checkpoint the signature of a key that is new to the log.
func (l *tesseraLog) signWithAll(ctx context.Context, signers []note.Signer) error {
	checkpoint, err := l.Checkpoint(ctx)
	if err != nil {
		return err
	}
	missing, err := missingSignatures(checkpoint, signers)
	if err != nil || len(missing) == 0 {
		return err
	}
	return Store{l.dir}.PutCheckpoint(append(checkpoint, bytes.Join(missing, nil)...))
}

type tesseraLog struct {
	dir      string
	appender *tessera.Appender
	reader   tessera.LogReader
	stop     context.CancelFunc
	unlock   func()
}

func startTessera(ctx context.Context, dir string, signer note.Signer, more ...note.Signer) (*tesseraLog, error) {
	driver, err := newDriver(ctx, dir)
	if err != nil {
		return nil, err
	}
	// Tessera's own locks belong to the process, so they let two drivers in one
	// process hand out the same index.
	unlock, err := durable.TryLock(filepath.Join(dir, stateDir, "writer.lock"))
	if errors.Is(err, durable.ErrLocked) {
		return nil, fmt.Errorf("the log in %s is %w", dir, durable.ErrLocked)
	} else if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
	l := &tesseraLog{dir: dir, stop: stop, unlock: unlock}
	// Republishing would drop the witnesses' cosignatures from the file.
	l.appender, _, l.reader, err = tessera.NewAppender(ctx, driver, tessera.NewAppendOptions().
		WithCheckpointSigner(signer, more...).
		WithCheckpointInterval(100*time.Millisecond).
		WithCheckpointRepublishInterval(0).
		WithGarbageCollectionInterval(0).
		WithBatching(4096, 2*time.Millisecond))
	if err != nil {
		return nil, errors.Join(fmt.Errorf("opening the log in %s: %w", dir, err), l.Close())
	}
	return l, nil
}

func (l *tesseraLog) Append(ctx context.Context, size int64, entries ...[]byte) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if held, err := l.reader.IntegratedSize(ctx); err != nil {
		return err
	} else if held != uint64(size) {
		return fmt.Errorf("%w: it has %d entries, not %d", ErrConflict, held, size)
	}
	l.age()
	futures := make([]tessera.IndexFuture, len(entries))
	for i, e := range entries {
		futures[i] = l.appender.Add(ctx, tessera.NewEntry(e))
	}
	var first error
	for _, f := range futures {
		if _, err := f(); err != nil && first == nil {
			first = fmt.Errorf("appending to the log in %s: %w", l.dir, err)
		}
	}
	return first
}

// age backdates the checkpoint file. Tessera replaces it only once it is old
// enough, which is never if the clock has stepped back. If this fails, the next
// checkpoint merely comes later.
func (l *tesseraLog) age() {
	_ = os.Chtimes(filepath.Join(l.dir, public.CheckpointPath), time.Time{}, time.Now().Add(-time.Second))
}

func (l *tesseraLog) Checkpoint(ctx context.Context) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	for {
		// The checkpoint never passes the state, so it is read first.
		checkpoint, err := l.reader.ReadCheckpoint(ctx)
		if err != nil {
			return nil, err
		}
		size, err := l.reader.IntegratedSize(ctx)
		if err != nil {
			return nil, err
		}
		var body log.Checkpoint
		if _, err := body.Unmarshal(checkpoint); err != nil {
			return nil, fmt.Errorf("checkpoint in %s: %w", l.dir, err)
		}
		if body.Size == size {
			return checkpoint, nil
		}
		if body.Size > size {
			return nil, fmt.Errorf("the log in %s has %d entries, but has signed for %d: its state is from an older backup", l.dir, size, body.Size)
		}
		l.age()
		if err := durable.Sleep(ctx, 2*time.Millisecond); err != nil {
			return nil, fmt.Errorf("waiting for a checkpoint in %s: %w", l.dir, err)
		}
	}
}

func (l *tesseraLog) Close() error {
	l.stop()
	l.unlock()
	return nil
}
