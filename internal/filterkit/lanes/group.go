package lanes

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/limelite-pki/limelite/filter"
)

const (
	width    = 16                   // messages in a group
	oneBlock = sha256.BlockSize - 9 // the longest message that pads to one block
	span     = 32                   // a serial of this length or more takes the portable path

	// So does a longer prefix than this, which might pad to a third block.
	maxPrefix = sha256.BlockSize + oneBlock - (span - 1)
)

// A message is padded as SHA-256 requires, to one block or two.
type message [2 * sha256.BlockSize]byte

// A group collects messages with the same number of blocks until they fill the
// lanes.
type group struct {
	messages [width]message
	index    [width]int // where each digest belongs
	n        int
}

func (p Path) sumLanes(dst []Digest, prefix []byte, serials filter.Serials) (n int, rest filter.Serials) {
	var groups [2]group // of one block, and of two
	for i := range width {
		copy(groups[0].messages[i][:], prefix)
		copy(groups[1].messages[i][:], prefix)
	}
	at := 0
	for ; n < len(dst) && at < len(serials); n++ {
		tail, size := serials[at+1:], int(serials[at])
		at += 1 + size
		if size >= span {
			dst[n] = portable(prefix, tail[:size])
			continue
		}
		end, blocks := len(prefix)+size, 1
		if end > oneBlock {
			blocks = 2
		}
		g := &groups[blocks-1]
		m := &g.messages[g.n]

		// Moves of a fixed size need no branch on the serial's length. What
		// the first copies past the serial, the second covers with padding.
		if len(tail) >= span {
			serial := [span]byte(tail)
			*(*[span]byte)(m[len(prefix):]) = serial
		} else {
			copy(m[len(prefix):], tail[:size])
		}
		if end+span <= len(m) {
			*(*[span]byte)(m[end:]) = [span]byte{}
		} else {
			clear(m[end:])
		}
		m[end] = 0x80
		binary.BigEndian.PutUint64(m[blocks*sha256.BlockSize-8:], uint64(end)*8)

		g.index[g.n] = n
		if g.n++; g.n == width {
			g.flush(p, dst, blocks)
		}
	}
	groups[0].flush(p, dst, 1)
	groups[1].flush(p, dst, 2)
	return n, serials[at:]
}

// flush hashes the group's messages into their places in dst, and empties it.
func (g *group) flush(p Path, dst []Digest, blocks int) {
	switch first := g.index[0]; {
	case g.n == width && g.index[width-1] == first+width-1:
		p.hashGroup((*[width]Digest)(dst[first:]), &g.messages, blocks)
	case g.n > 0:
		var digests [width]Digest
		p.hashGroup(&digests, &g.messages, blocks)
		for i, at := range g.index[:g.n] {
			dst[at] = digests[i]
		}
	}
	g.n = 0
}
