package trilog

import (
	"bytes"
	"context"
	"fmt"

	"github.com/google/trillian"
	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/logread/public"
)

// follow brings the folder's tiles up to an integrated tree. It writes a tile only
// once Trillian's root vouches for it, since a cache may keep it for ever.
func (l *log) follow(ctx context.Context, target tlog.Tree) error {
	if target.N < l.tree.N {
		return l.remote.behind(target.N, l.tree.N)
	}
	for l.tree.N < target.N {
		leaves, err := l.remote.leaves(ctx, l.tree.N, min(target.N-l.tree.N, tileWidth-l.tree.N%tileWidth))
		if err != nil {
			return err
		}
		g := &growth{old: l.folder.Tree(ctx, l.tree), tree: l.tree, read: map[int64]tlog.Hash{}}
		for _, leaf := range leaves {
			if err := g.add(leaf); err != nil {
				return fmt.Errorf("%s: %w", l.remote, err)
			}
		}
		if err := l.remote.extends(ctx, target, g.tree); err != nil {
			return err
		}
		for _, tile := range public.NewTiles(l.tree.N, g.tree.N) {
			data, err := g.tile(tile)
			if err != nil {
				return err
			}
			if err := durable.Write(l.folder.Where(public.TilePath(tile)), data, 0o644); err != nil {
				return err
			}
		}
		l.tree = g.tree
	}
	if l.tree != target {
		return l.remote.differs(target.N)
	}
	return nil
}

// A growth is a tree in a folder, and more entries in memory. They stay within
// one tile.
type growth struct {
	old     *public.Tree
	tree    tlog.Tree
	hashes  []tlog.Hash // the stored hashes that old lacks
	entries cryptobyte.Builder
	read    map[int64]tlog.Hash // of old, which checks a whole tile for each
}

func (g *growth) add(leaf *trillian.LogLeaf) error {
	if len(leaf.LeafValue) > maxEntry {
		return fmt.Errorf("entry %d is too long for a tile", g.tree.N)
	}
	if len(leaf.ExtraData) > 0 && !bytes.Equal(leaf.ExtraData, g.tree.Hash[:]) {
		return lostError{fmt.Errorf("entry %d was written to follow other entries than those before it: the database has lost some", g.tree.N)}
	}
	hashes, err := tlog.StoredHashes(g.tree.N, leaf.LeafValue, g)
	if err != nil {
		return err
	}
	g.hashes = append(g.hashes, hashes...)
	g.entries.AddUint16LengthPrefixed(func(b *cryptobyte.Builder) { b.AddBytes(leaf.LeafValue) })
	g.tree.N++
	g.tree.Hash, err = tlog.TreeHash(g.tree.N, g)
	return err
}

// ReadHashes implements tlog.HashReader.
func (g *growth) ReadHashes(indexes []int64) ([]tlog.Hash, error) {
	first := tlog.StoredHashCount(g.old.N)
	var unread []int64
	for _, index := range indexes {
		if _, ok := g.read[index]; !ok && index < first {
			unread = append(unread, index)
		}
	}
	old, err := g.old.ReadHashes(unread)
	if err != nil {
		return nil, err
	}
	for i, index := range unread {
		g.read[index] = old[i]
	}
	hashes := make([]tlog.Hash, len(indexes))
	for i, index := range indexes {
		if hashes[i] = g.read[index]; index >= first {
			hashes[i] = g.hashes[index-first]
		}
	}
	return hashes, nil
}

func (g *growth) tile(tile tlog.Tile) (data []byte, err error) {
	if tile.L >= 0 {
		return tlog.ReadTileData(tile, g)
	}
	if tile.W = int(g.old.N % tileWidth); tile.W > 0 {
		if data, err = g.old.Tile(tile); err != nil {
			return nil, err
		}
	}
	more, err := g.entries.Bytes()
	return append(data, more...), err
}
