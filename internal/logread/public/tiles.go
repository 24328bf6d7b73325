package public

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"strings"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
)

const (
	tileHeight = 8
	tileWidth  = 1 << tileHeight
)

// A Tree reads one state of the log from its tiles, and checks all that it
// reads against that state's root. It is not safe for concurrent use.
type Tree struct {
	tlog.Tree
	tiles  *tileReader
	hashes tlog.HashReader
}

// Tree returns a reader for the state t, which the caller has authenticated.
func (s *Source) Tree(ctx context.Context, t tlog.Tree) *Tree {
	tiles := &tileReader{ctx, s, map[tlog.Tile][]byte{}}
	return &Tree{t, tiles, tlog.TileHashReader(t, tiles)}
}

// ReadHashes implements tlog.HashReader.
func (t *Tree) ReadHashes(indexes []int64) ([]tlog.Hash, error) {
	if len(indexes) == 0 {
		return nil, nil
	}
	hashes, err := t.hashes.ReadHashes(indexes)
	if err != nil {
		return nil, fmt.Errorf("tiles of %s: %w", t.tiles.source, err)
	}
	return hashes, nil
}

// ErrFork is the error for two states of a log of which neither extends the other.
var ErrFork = errors.New("the log has forked")

// Extends returns nil if old, which is no larger, is a prefix of the tree, and
// ErrFork if the tiles prove that it is not.
func (t *Tree) Extends(old tlog.Tree) error {
	root := t.Hash
	if old.N != t.N {
		var err error
		if root, err = tlog.TreeHash(old.N, t); err != nil {
			return err
		}
	}
	if root != old.Hash {
		return fmt.Errorf("%w: at size %d it had the root %s, and now has %s", ErrFork, old.N, old.Hash, root)
	}
	return nil
}

// Consistency returns the proof that the tree extends its state at size old.
func (t *Tree) Consistency(old int64) ([]tlog.Hash, error) {
	if old == 0 {
		return nil, nil
	}
	return tlog.ProveTree(t.N, old, t)
}

// An Entry is a leaf of the log, not yet parsed.
type Entry struct {
	Index int64
	Data  []byte
}

// Entries yields the entries from index start on.
func (t *Tree) Entries(start int64) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		for next := start; next < t.N; {
			entries, err := t.entryBundle(next / tileWidth)
			if err != nil {
				yield(Entry{}, err)
				return
			}
			for _, e := range entries[next%tileWidth:] {
				if next++; !yield(e, nil) {
					return
				}
			}
		}
	}
}

// A Leaf is an entry, parsed.
type Leaf struct {
	formats.Leaf
	Index int64
}

// Leaves is like Entries, and ends with an error at an entry that is not a leaf.
func (t *Tree) Leaves(start int64) iter.Seq2[Leaf, error] {
	return func(yield func(Leaf, error) bool) {
		for e, err := range t.Entries(start) {
			leaf := Leaf{Index: e.Index}
			if err == nil {
				if leaf.Leaf, err = formats.ParseLeaf(e.Data); err != nil {
					err = fmt.Errorf("entry %d of the log: %w", e.Index, err)
				}
			}
			if !yield(leaf, err) || err != nil {
				return
			}
		}
	}
}

// Backward yields the entries before index end, from the last to the first.
func (t *Tree) Backward(end int64) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		for next := end - 1; next >= 0; {
			entries, err := t.entryBundle(next / tileWidth)
			if err != nil {
				yield(Entry{}, err)
				return
			}
			for range entries[:next%tileWidth+1] {
				if !yield(entries[next%tileWidth], nil) {
					return
				}
				next--
			}
		}
	}
}

func (t *Tree) entryBundle(n int64) ([]Entry, error) {
	tile := tlog.Tile{H: tileHeight, L: -1, N: n, W: int(min(tileWidth, t.N-n*tileWidth))}
	data, err := t.tiles.read(tile, tileWidth*(2+0xffff))
	if err != nil {
		return nil, err
	}
	indexes := make([]int64, tile.W)
	for i := range indexes {
		indexes[i] = tlog.StoredHashIndex(0, n*tileWidth+int64(i))
	}
	hashes, err := t.ReadHashes(indexes)
	if err != nil {
		return nil, err
	}
	entries := make([]Entry, tile.W)
	rest := cryptobyte.String(data)
	for i := range entries {
		var entry cryptobyte.String
		if !rest.ReadUint16LengthPrefixed(&entry) || tlog.RecordHash(entry) != hashes[i] {
			return nil, fmt.Errorf("%s is %w: it does not match the log's hashes", t.tiles.source.Where(TilePath(tile)), ErrDamaged)
		}
		entries[i] = Entry{n*tileWidth + int64(i), entry}
	}
	return entries, nil
}

// NewTiles returns the tiles that a log of size n has and one of size old lacks.
// Each of level 0 comes after its entries.
func NewTiles(old, n int64) (tiles []tlog.Tile) {
	for _, t := range tlog.NewTiles(tileHeight, old, n) {
		if t.L == 0 {
			tiles = append(tiles, tlog.Tile{H: t.H, L: -1, N: t.N, W: t.W})
		}
		tiles = append(tiles, t)
	}
	return tiles
}

// Tile returns a tile of the tree, or of an earlier state. It encodes the tile
// from what was checked, so it is never shorter or longer than its name says.
func (t *Tree) Tile(tile tlog.Tile) ([]byte, error) {
	if tile.L >= 0 {
		return tlog.ReadTileData(tile, t)
	}
	entries, err := t.entryBundle(tile.N)
	if err != nil {
		return nil, err
	}
	var b cryptobyte.Builder
	for _, e := range entries[:tile.W] {
		b.AddUint16LengthPrefixed(func(b *cryptobyte.Builder) { b.AddBytes(e.Data) })
	}
	return b.Bytes()
}

// TilePath returns the path of a tile, where level -1 is the entries. It turns the
// checksum database's spelling into that of tlog-tiles.
func TilePath(t tlog.Tile) string {
	return strings.NewReplacer("tile/8/data/", "tile/entries/", "tile/8/", "tile/").Replace(t.Path())
}

type tileReader struct {
	ctx     context.Context
	source  *Source
	checked map[tlog.Tile][]byte
}

func (r *tileReader) Height() int { return tileHeight }

// read falls back on the full tile, since a log may delete partial ones.
func (r *tileReader) read(t tlog.Tile, limit int64) ([]byte, error) {
	data, err := r.source.File(r.ctx, TilePath(t), limit)
	if errors.Is(err, fs.ErrNotExist) && t.W < tileWidth {
		t.W = tileWidth
		if full, err := r.source.File(r.ctx, TilePath(t), limit); err == nil {
			return full, nil
		}
	}
	return data, err
}

func (r *tileReader) ReadTiles(tiles []tlog.Tile) ([][]byte, error) {
	out := make([][]byte, len(tiles))
	for i, t := range tiles {
		if out[i] = r.checked[t]; out[i] == nil {
			data, err := r.read(t, tileWidth*tlog.HashSize)
			if err != nil {
				return nil, err
			}
			out[i] = data[:min(len(data), t.W*tlog.HashSize)]
		}
	}
	return out, nil
}

func (r *tileReader) SaveTiles(tiles []tlog.Tile, data [][]byte) {
	if len(r.checked) > 1024 {
		clear(r.checked)
	}
	for i, t := range tiles {
		r.checked[t] = data[i]
	}
}
