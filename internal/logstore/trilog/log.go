// Package trilog keeps a log in Trillian, and writes its tiles and checkpoint to a
// public folder as Tessera would. Several folders may share one tree.
//
// The tree is a PREORDERED_LOG, in which the writer names the index of each leaf
// and the database takes one leaf for an index. That alone keeps writers from
// contradicting each other: there is no lease, and no clock. A checkpoint is
// signed only for a tree that Trillian has integrated, whose root the folder's
// tiles reproduce, and which extends the folder's last checkpoint.
package trilog

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/google/trillian"
	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logstore/logstate"
	"github.com/limelite-pki/limelite/internal/logstore/logwriter"
)

// A Folder is a public folder, and the keys that sign its checkpoints. They have
// one name, which is the log's origin.
type Folder struct {
	Dir     string
	Signers []note.Signer
}

type log struct {
	Folder
	remote *remote
	folder *public.Source
	mark   *logstate.Mark // nil if the folder has none
	unlock func()

	tree tlog.Tree // whose tiles are in the folder; at or beyond the checkpoint
}

// Open opens the log of a folder that has moved to the config's tree, or joined it.
// It writes the tiles that the folder lacks, and signs nothing yet.
func (f Folder) Open(ctx context.Context, c Config) (logwriter.Log, error) {
	l, err := f.lock(c)
	if err != nil {
		return nil, err
	}
	switch {
	case l.mark == nil:
		err = fmt.Errorf("%s has not joined %s: see limelite join --help", f.Dir, l.remote)
	case l.mark.Leaving != "":
		err = errLeaving
	case l.mark.Tree != c.Tree:
		err = fmt.Errorf("the config names tree %d, but the log in %s is in tree %d", c.Tree, f.Dir, l.mark.Tree)
	default:
		if err = l.resume(); err == nil {
			err = l.catchUp(ctx)
		}
	}
	if err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

var errLeaving = errors.New("the log is on its way out of its tree in Trillian: run the same limelite move again")

func (f Folder) lock(c Config) (l *log, err error) {
	l = &log{Folder: f, folder: public.Folder(f.Dir)}
	if l.remote, err = dial(c, f.Signers[0].Name()); err != nil {
		return nil, err
	}
	if l.unlock, err = logstate.Lock(f.Dir); err != nil {
		return nil, errors.Join(err, l.remote.conn.Close())
	}
	if l.mark, err = logstate.ReadMark(f.Dir); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

func (l *log) Close() error {
	defer l.unlock()
	return l.remote.conn.Close()
}

// resume starts from the folder's checkpoint, which one of the keys must have signed.
func (l *log) resume() error {
	tree, err := logwriter.LastSigned(l.Dir, l.Signers)
	if err == nil {
		l.tree = tree
	}
	return err
}

// catchUp follows Trillian to the end of the log.
func (l *log) catchUp(ctx context.Context) error {
	// The signer passes over a frozen tree, so waiting for it would be in vain.
	if err := l.remote.active(ctx); err != nil {
		return err
	}
	target, err := l.remote.settled(ctx)
	if err != nil {
		return err
	}
	return l.accept(ctx, target)
}

// accept follows Trillian to a root that it has given. If the tree is still active
// after that, then whoever takes the log out of Trillian will take this root too.
func (l *log) accept(ctx context.Context, target tlog.Tree) error {
	if target == l.tree {
		return nil
	}
	if err := l.remote.active(ctx); err != nil {
		return err
	}
	return l.follow(ctx, target)
}

func (l *log) Checkpoint(ctx context.Context) ([]byte, error) {
	if err := l.catchUp(ctx); err != nil {
		return nil, err
	}
	return logwriter.Sign(ctx, l.Dir, l.Signers, l.tree)
}

func (l *log) Append(ctx context.Context, size int64, entries ...[]byte) error {
	leaves := make([]*trillian.LogLeaf, len(entries))
	for i, entry := range entries {
		if len(entry) == 0 || len(entry) > maxEntry {
			return fmt.Errorf("an entry of %d bytes cannot be logged", len(entry))
		}
		leaves[i] = newLeaf(size+int64(i), entry)
	}
	if err := l.catchUp(ctx); err != nil {
		return err
	} else if l.tree.N != size {
		return fmt.Errorf("%w: it has %d entries, not %d", logwriter.ErrConflict, l.tree.N, size)
	} else if len(leaves) == 0 {
		return nil
	}
	// Should the database lose entries just now, this leaf would lie beyond a hole
	// that others fill. With the root that it follows, nobody signs it there.
	leaves[0].ExtraData = slices.Clone(l.tree.Hash[:])
	// The first goes alone, so that the loser of a race leaves nothing in the winner's way.
	for _, part := range [][]*trillian.LogLeaf{leaves[:1], leaves[1:]} {
		if err := l.remote.add(ctx, part, false); err != nil {
			return err
		}
	}
	target, err := l.remote.await(ctx, size+int64(len(leaves)))
	if err != nil {
		return err
	}
	if err := l.accept(ctx, target); err != nil {
		return err
	}
	return l.holds(ctx, leaves)
}

// holds checks that the leaves which Trillian took are those that it integrated.
func (l *log) holds(ctx context.Context, leaves []*trillian.LogLeaf) error {
	for e, err := range l.folder.Tree(ctx, l.tree).Entries(leaves[0].LeafIndex) {
		if err != nil || len(leaves) == 0 {
			return err
		}
		if !bytes.Equal(e.Data, leaves[0].LeafValue) {
			return fmt.Errorf("%w: %s took entry %d, and has another there now", logwriter.ErrConflict, l.remote, e.Index)
		}
		leaves = leaves[1:]
	}
	return nil
}
