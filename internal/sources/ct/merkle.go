package ct

import (
	"crypto/sha256"
	"math/bits"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
)

// A frontier stands for the first entries of a log, by the roots of the complete
// subtrees that make them up: one for each bit of their number, largest first.
//
// Appending a leaf is adding one in binary, with a hash for each carry. So the
// root of all that was read costs two hashes an entry, and one consistency proof
// from that root to a signed head verifies every entry, and its place.
type frontier struct {
	size   uint64
	hashes []formats.Digest
}

func frontierOf(r *formats.Reading) frontier { return frontier{r.End, slices.Clone(r.Frontier)} }

func (f *frontier) append(leaf formats.Digest) { f.appendSubtree(0, leaf) }

// appendSubtree appends the root of 2^level entries, which must divide f.size.
func (f *frontier) appendSubtree(level int, root formats.Digest) {
	n := len(f.hashes)
	for carry := f.size >> level; carry&1 == 1; carry >>= 1 {
		n--
		root = ctclaim.NodeHash(f.hashes[n], root)
	}
	f.size, f.hashes = f.size+1<<level, append(f.hashes[:n], root)
}

// subtreeLevels returns the heights of the fewest complete subtrees that make up
// the entries from start and before end, in order.
func subtreeLevels(start, end uint64) (levels []int) {
	for start < end {
		level := min(bits.TrailingZeros64(start), bits.Len64(end-start)-1)
		levels, start = append(levels, level), start+1<<level
	}
	return levels
}

// subtreesOf returns the roots of those subtrees, for leaves that begin at start.
// They extend a frontier as the leaves would, and need nothing from before start.
func subtreesOf(start uint64, leaves []leaf) (roots []formats.Digest) {
	for _, level := range subtreeLevels(start, start+uint64(len(leaves))) {
		var subtree frontier
		for _, l := range leaves[:1<<level] {
			subtree.append(l.hash)
		}
		roots, leaves = append(roots, subtree.root()), leaves[1<<level:]
	}
	return roots
}

func (f frontier) root() formats.Digest { return ctclaim.Root(f.hashes) }

func (f frontier) tree() ctclaim.Tree { return ctclaim.Tree{Size: f.size, Root: f.root()} }

// leafHash hashes the MerkleTreeLeaf that is prefix and then rest.
func leafHash(prefix, rest []byte) (d formats.Digest) {
	h := sha256.New()
	h.Write([]byte{0})
	h.Write(prefix)
	h.Write(rest)
	h.Sum(d[:0])
	return d
}

// splitPath takes the audit path of entry m-1 in a tree of size n, and returns
// the frontier of the first m entries and their consistency proof. Neither is
// verified.
//
// The path's left siblings are the frontier before the entry. Its lowest hashes
// complete the last subtree of the m entries, and the proof is that subtree,
// unless it is the only one, and then the rest of the path.
func splitPath(m, n uint64, leaf formats.Digest, path []formats.Digest) (frontier, []formats.Digest, error) {
	f := frontier{size: m - 1}
	inner := bits.Len64((m - 1) ^ (n - 1)) // the levels below where the path meets the tree's right edge
	if len(path) != inner+bits.OnesCount64((m-1)>>inner) {
		return frontier{}, nil, ctclaim.ErrProof
	}
	for level, sibling := range slices.Backward(path) {
		if level >= inner || (m-1)>>level&1 == 1 {
			f.hashes = append(f.hashes, sibling)
		}
	}
	if f.append(leaf); m == n {
		return f, nil, nil
	}
	proof := path[bits.TrailingZeros64(m):]
	if len(f.hashes) > 1 {
		proof = slices.Concat(f.hashes[len(f.hashes)-1:], proof)
	}
	return f, proof, nil
}
