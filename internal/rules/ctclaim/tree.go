package ctclaim

import (
	"errors"
	"slices"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
)

// A Tree names the first Size entries of a log by their Merkle root.
type Tree struct {
	Size uint64
	Root formats.Digest
}

// TreeOf returns the tree that a head signs.
func TreeOf(h formats.TreeHead) Tree { return Tree{h.Size, h.Root} }

// Root returns the root of the entries that make up the given complete subtrees,
// largest first.
func Root(subtrees []formats.Digest) formats.Digest {
	if len(subtrees) == 0 {
		return formats.Sum(nil)
	}
	root := subtrees[len(subtrees)-1]
	for _, left := range slices.Backward(subtrees[:len(subtrees)-1]) {
		root = NodeHash(left, root)
	}
	return root
}

// NodeHash returns the hash of an inner node.
func NodeHash(left, right formats.Digest) formats.Digest {
	return formats.Digest(tlog.NodeHash(tlog.Hash(left), tlog.Hash(right)))
}

// ErrProof is the error for a false Merkle proof.
var ErrProof = errors.New("the Merkle proof does not verify")

// NeedsProof reports whether it takes any hashes to show that a tree of size m
// begins one of size n.
func NeedsProof(m, n uint64) bool { return 0 < m && m < n }

// CheckPrefix checks an RFC 6962 consistency proof that old begins whole.
func CheckPrefix(old, whole Tree, proof []formats.Digest) error {
	if !NeedsProof(old.Size, whole.Size) {
		if len(proof) > 0 || old != whole && old != (Tree{0, Root(nil)}) {
			return ErrProof
		}
		return nil
	}
	hashes := make(tlog.TreeProof, len(proof))
	for i, d := range proof {
		hashes[i] = tlog.Hash(d)
	}
	if tlog.CheckTree(hashes, int64(whole.Size), tlog.Hash(whole.Root), int64(old.Size), tlog.Hash(old.Root)) != nil {
		return ErrProof
	}
	return nil
}
