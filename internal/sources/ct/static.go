package ct

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"net/http"
	"strconv"
	"strings"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
)

const (
	tileHeight = 8
	tileWidth  = 1 << tileHeight
	dataLevel  = -1
)

// A staticLog speaks c2sp.org/static-ct-api.
type staticLog struct {
	server
	id formats.Digest
}

func (l staticLog) head(ctx context.Context) (formats.TreeHead, error) {
	body, err := l.get(ctx, "checkpoint", maxSmallReply)
	if err != nil {
		return formats.TreeHead{}, err
	}
	return parseCheckpoint(string(body), l.id)
}

// parseCheckpoint returns the tree head in a checkpoint of the given log.
//
//	ORIGIN LF SIZE LF ROOT LF LF
//	— NAME BASE64 LF    any number; the log's has the origin as its name, and holds
//	                    4 bytes of key ID, a u64 timestamp and the head's signature
//
// The signature does not cover the origin, so any origin will do.
func parseCheckpoint(note string, log formats.Digest) (formats.TreeHead, error) {
	body, signatures, _ := strings.Cut(note, "\n\n")
	lines := strings.SplitN(body, "\n", 4)
	if len(lines) != 3 {
		return formats.TreeHead{}, errors.New("malformed checkpoint: it does not start with three lines")
	}
	var root jsonHash
	origin := lines[0]
	size, err := strconv.ParseUint(lines[1], 10, 63)
	if err != nil || root.UnmarshalText([]byte(lines[2])) != nil {
		return formats.TreeHead{}, errors.New("malformed checkpoint: its size or root is unreadable")
	}
	keyID := formats.Sum(append([]byte(origin+"\n\x05"), log[:]...))
	for line := range strings.SplitSeq(signatures, "\n") {
		encoded, named := strings.CutPrefix(line, "— "+origin+" ")
		if sig, err := base64.StdEncoding.DecodeString(encoded); named && err == nil && len(sig) > 12 && bytes.HasPrefix(sig, keyID[:4]) {
			return formats.TreeHead{Size: size, Millis: binary.BigEndian.Uint64(sig[4:]), Root: formats.Digest(root), Signature: sig[12:]}, nil
		}
	}
	return formats.TreeHead{}, errors.New("the checkpoint is not signed by the log's key")
}

// tile returns the nth tile of a level as a tree of the given size has it or,
// if the log has dropped that partial tile, the full one that replaced it.
func (l staticLog) tile(ctx context.Context, level int, n int64, size uint64) (tlog.Tile, []byte, error) {
	maxSize := int64(maxSmallReply)
	if level == dataLevel {
		maxSize = maxPage
	}
	t := tlog.Tile{H: tileHeight, L: level, N: n, W: int(min(tileWidth, size>>(tileHeight*max(level, 0))-uint64(n)*tileWidth))}
	data, err := l.get(ctx, tilePath(t), maxSize)
	// A bucket that may not be listed says Forbidden of what it lacks.
	if status, ok := errors.AsType[*fetch.StatusError](err); ok && t.W < tileWidth &&
		(status.Code == http.StatusNotFound || status.Code == http.StatusGone || status.Code == http.StatusForbidden) {
		t.W = tileWidth
		data, err = l.get(ctx, tilePath(t), maxSize)
	}
	return t, data, err
}

// tilePath is tlog's path without the height.
func tilePath(t tlog.Tile) string { return strings.Replace(t.Path(), "tile/8/", "tile/", 1) }

func (staticLog) pageSize() uint64 { return tileWidth }

func (l staticLog) leaves(ctx context.Context, start, end, size uint64) ([]leaf, error) {
	t, data, err := l.tile(ctx, dataLevel, int64(start/tileWidth), size)
	if err != nil {
		return nil, err
	}
	if data, err = inflate(data); err != nil {
		return nil, fmt.Errorf("%s: %w", tilePath(t), err)
	}
	leaves, err := parseDataTile(data, t.W)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", tilePath(t), err)
	}
	return leaves[start%tileWidth:][:end-start], nil
}

// inflate undoes gzip that no header announced, as when a plain web server has
// a log's compressed files. No timestamp starts with gzip's two bytes.
func inflate(data []byte) ([]byte, error) {
	if !bytes.HasPrefix(data, []byte("\x1f\x8b")) {
		return data, nil
	}
	r, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	if data, err = io.ReadAll(io.LimitReader(r, maxPage+1)); len(data) > maxPage {
		return nil, fmt.Errorf("the tile inflates to over %d bytes", maxPage)
	}
	return data, err
}

// hashes reads the hashes of a tree of the given size from its tiles.
func (l staticLog) hashes(ctx context.Context, size uint64) tlog.HashReaderFunc {
	tiles := map[tlog.Tile][]byte{}
	return func(indexes []int64) ([]tlog.Hash, error) {
		hashes := make([]tlog.Hash, len(indexes))
		for i, index := range indexes {
			t := tlog.TileForIndex(tileHeight, index)
			place := tlog.Tile{L: t.L, N: t.N}
			if tiles[place] == nil {
				got, data, err := l.tile(ctx, t.L, t.N, size)
				if err != nil {
					return nil, err
				}
				if len(data) != got.W*tlog.HashSize {
					return nil, fmt.Errorf("%s has %d bytes, not %d", tilePath(got), len(data), got.W*tlog.HashSize)
				}
				tiles[place] = data
			}
			var err error
			if hashes[i], err = tlog.HashFromTile(t, tiles[place], index); err != nil {
				return nil, err
			}
		}
		return hashes, nil
	}
}

func (l staticLog) proof(ctx context.Context, m, size uint64) ([]formats.Digest, error) {
	proof, err := tlog.ProveTree(int64(size), int64(m), l.hashes(ctx, size))
	return digests(proof), err
}

func (l staticLog) frontier(ctx context.Context, m, size uint64) (frontier, error) {
	var indexes []int64
	for level := bits.Len64(m) - 1; level >= 0; level-- {
		if m>>level&1 == 1 {
			indexes = append(indexes, tlog.StoredHashIndex(level, int64(m>>level)-1))
		}
	}
	hashes, err := l.hashes(ctx, size)(indexes)
	return frontier{m, digests(hashes)}, err
}
