package trilog

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"

	"github.com/google/trillian"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/internal/logstore/logstate"
	"github.com/limelite-pki/limelite/internal/logstore/logwriter"
)

// MoveIn moves the folder's log from Tessera to a new tree, and returns its root. It
// calls record with the tree's ID once the tree is whole. For a log that is in
// Trillian already, it sends the entries that the tree lacks, or if afresh is set all
// of them to a new tree. It is safe to interrupt and to repeat.
func (f Folder) MoveIn(ctx context.Context, c Config, afresh bool, record func(tree int64) error) (_ tlog.Tree, err error) {
	if err := f.leaveTessera(ctx, c); err != nil {
		return tlog.Tree{}, err
	}
	l, err := f.lock(c)
	if err != nil {
		return tlog.Tree{}, err
	}
	defer func() { err = cmp.Or(err, l.Close()) }()
	if l.mark == nil || l.mark.Leaving != "" && !afresh {
		return tlog.Tree{}, errLeaving
	}
	if err := l.resume(); err != nil {
		return tlog.Tree{}, err
	}
	if l.remote.Tree = l.mark.Tree; afresh {
		if err := l.giveUp(ctx); err != nil {
			return tlog.Tree{}, err
		}
		if err := l.remote.create(ctx); err != nil {
			return tlog.Tree{}, err
		}
	}
	if err := logstate.WriteMark(f.Dir, logstate.Mark{Tree: l.remote.Tree}); err != nil {
		return tlog.Tree{}, err
	}
	if err := l.fill(ctx); err != nil {
		return tlog.Tree{}, err
	}
	if _, err := l.Checkpoint(ctx); err != nil {
		return tlog.Tree{}, err
	}
	return l.tree, record(l.remote.Tree)
}

// giveUp ends the log in a tree that is taken for lost. If the tree is there after all,
// it must not go on beside the new one, and another folder may have signed its entries.
func (l *log) giveUp(ctx context.Context) error {
	active, leaver, err := l.remote.state(ctx)
	if err != nil {
		return unlessLost(err)
	}
	if active || leaver != "" {
		if err := l.leave(ctx); err != nil {
			return err
		}
	}
	last, err := l.remote.root(ctx)
	if err != nil || last.N <= l.tree.N {
		return unlessLost(err)
	}
	if err := unlessLost(l.follow(ctx, last)); err != nil {
		return err
	}
	// A repeat starts from the checkpoint, and may no longer know this tree.
	_, err = logwriter.Sign(ctx, l.Dir, l.Signers, l.tree)
	return err
}

// leaveTessera signs all that Tessera holds, and marks the folder with a new tree.
func (f Folder) leaveTessera(ctx context.Context, c Config) (err error) {
	if mark, err := logstate.ReadMark(f.Dir); err != nil || mark != nil {
		return err
	}
	r, err := dial(c, f.Signers[0].Name())
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, r.conn.Close()) }()
	if c.Tree != 0 {
		return fmt.Errorf("%s has not joined %s: see limelite join --help. To move a log there, leave tree out of the config", f.Dir, r)
	}
	old, err := logwriter.Open(ctx, f.Dir, f.Signers[0], f.Signers[1:]...)
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, old.Close()) }()
	if _, err := old.Checkpoint(ctx); err != nil {
		return err
	}
	if err := r.create(ctx); err != nil {
		return err
	}
	return logstate.WriteMark(f.Dir, logstate.Mark{Tree: r.Tree})
}

// fill sends Trillian the folder's entries that it lacks.
func (l *log) fill(ctx context.Context) error {
	if err := l.remote.active(ctx); err != nil {
		return err
	}
	held, err := l.remote.root(ctx)
	if err != nil || held.N >= l.tree.N {
		return err
	}
	tree := l.folder.Tree(ctx, l.tree)
	if err := tree.Extends(held); err != nil {
		return fmt.Errorf("comparing %s with %s: %w", l.Dir, l.remote, err)
	}
	var leaves []*trillian.LogLeaf
	for e, err := range tree.Entries(held.N) {
		if err != nil {
			return err
		}
		if leaves = append(leaves, newLeaf(e.Index, e.Data)); len(leaves) == batchEntries || e.Index == tree.N-1 {
			if err := l.remote.add(ctx, leaves, true); err != nil {
				return err
			}
			leaves = nil
		}
	}
	_, err = l.remote.await(ctx, tree.N)
	return err
}

// MoveOut freezes the tree, gives its log to Tessera in this folder, and returns its
// root. It calls record with zero just before Tessera may go on. It is safe to
// interrupt and to repeat.
func (f Folder) MoveOut(ctx context.Context, c Config, record func(tree int64) error) (_ tlog.Tree, err error) {
	l, err := f.lock(c)
	if err != nil {
		return tlog.Tree{}, err
	}
	defer func() { err = cmp.Or(err, l.Close()) }()
	if l.mark == nil && c.Tree != 0 {
		return tlog.Tree{}, fmt.Errorf("%s has not joined %s: see limelite join --help", f.Dir, l.remote)
	}
	if err := l.resume(); err != nil || l.mark == nil {
		return l.tree, err
	}
	if l.remote.Tree = l.mark.Tree; l.mark.Leaving == "" {
		if err := l.catchUp(ctx); err != nil {
			return tlog.Tree{}, err
		}
	}
	if err := l.leave(ctx); err != nil {
		return tlog.Tree{}, err
	}
	// No other folder signs more than this: see accept.
	last, err := l.remote.root(ctx)
	if err != nil {
		return tlog.Tree{}, err
	}
	if err := l.follow(ctx, last); err != nil {
		return tlog.Tree{}, err
	}
	if _, err := logwriter.Sign(ctx, l.Dir, l.Signers, l.tree); err != nil {
		return tlog.Tree{}, err
	}
	if err := logstate.Write(f.Dir, l.tree); err != nil {
		return tlog.Tree{}, err
	}
	if err := record(0); err != nil {
		return tlog.Tree{}, err
	}
	return l.tree, logstate.RemoveMark(f.Dir)
}

// leave takes the log out of its tree for this folder, unless another has.
func (l *log) leave(ctx context.Context) error {
	if l.mark.Leaving == "" {
		l.mark.Leaving = rand.Text()
		if err := logstate.WriteMark(l.Dir, *l.mark); err != nil {
			return err
		}
	}
	return l.remote.leave(ctx, l.mark.Leaving)
}

// Join makes a folder without a log one more that writes to the config's tree, and
// returns the root. The tree must extend known, which the caller has verified, and
// which takes the place of the folder's own last checkpoint. It is safe to repeat.
func (f Folder) Join(ctx context.Context, c Config, known tlog.Tree) (_ tlog.Tree, err error) {
	l, err := f.lock(c)
	if err != nil {
		return tlog.Tree{}, err
	}
	defer func() { err = cmp.Or(err, l.Close()) }()
	if _, err := logstate.Read(f.Dir); l.mark == nil && !errors.Is(err, fs.ErrNotExist) || l.mark != nil && (l.mark.Tree != c.Tree || l.mark.Leaving != "") {
		return tlog.Tree{}, fmt.Errorf("%s holds another copy of a log: set it aside first", f.Dir)
	}
	if l.tree.Hash, err = tlog.TreeHash(0, nil); err != nil {
		return tlog.Tree{}, err
	}
	if err := l.resume(); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return tlog.Tree{}, err
	}
	held, err := l.remote.root(ctx)
	if err == nil {
		err = l.remote.extends(ctx, held, known)
	}
	if err != nil {
		return tlog.Tree{}, err
	}
	if _, err := l.Checkpoint(ctx); err != nil {
		return tlog.Tree{}, err
	}
	return l.tree, logstate.WriteMark(f.Dir, logstate.Mark{Tree: c.Tree})
}
