package cascade

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"iter"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/internal/scan"
	"github.com/limelite-pki/limelite/internal/filterkit/lanes"
)

// A hasher opens the unsalted streams of many keys at once, which is several
// times faster than one by one. It serves one goroutine.
type hasher struct {
	prefix  [4 + len(filter.Issuer{})]byte
	digests []lanes.Digest
	stream  stream
}

// start readies h for so many bytes of an issuer's serials, and returns its stream.
func (h *hasher) start(issuer filter.Issuer, size int, counter uint32) *stream {
	binary.LittleEndian.PutUint32(h.prefix[:], counter)
	copy(h.prefix[4:], issuer[:])
	h.stream.key.issuer = h.prefix[4:]
	if want := min(scan.BatchSize, 1+size/8); len(h.digests) < want {
		h.digests = make([]lanes.Digest, want)
	}
	return &h.stream
}

// sum fills h.digests from the first n serials.
func (h *hasher) sum(serials filter.Serials) (n int, rest filter.Serials) {
	if h.stream.other != 0 {
		return h.sumOthers(serials)
	}
	return lanes.Sum(h.digests, h.prefix[:], serials)
}

// streams yields the stream of each serial, standing at byte offset. A stream
// is valid until the next.
func (h *hasher) streams(issuer filter.Issuer, serials filter.Serials, offset uint) iter.Seq[*stream] {
	return func(yield func(*stream) bool) {
		size := digestSize(h.stream.other)
		counter, used := uint32(offset/size), sha256.Size-size+offset%size
		s := h.start(issuer, len(serials), counter)
		for len(serials) > 0 {
			n, _ := h.sum(serials)
			for i := range n {
				end := 1 + int(serials[0])
				s.key.serial, serials = serials[1:end], serials[end:]
				s.digest, s.counter, s.used = h.digests[i], counter, used
				if !yield(s) {
					return
				}
			}
		}
	}
}

// A visitor takes a batch of one block's serials. Calls run concurrently, each
// with a hasher to itself.
type visitor func(h *hasher, block int, batch filter.Serials) error

// scan streams the parts of the blocks through visit, until the first error.
func (b *builder) scan(ctx context.Context, blocks []filter.Block, visit visitor) error {
	return scan.Parts(ctx, blocks, func(ctx context.Context, block int, part filter.Part) error {
		h := &hasher{stream: stream{other: b.hasher.stream.other}}
		return part(ctx, func(batch filter.Serials) error {
			if err := ctx.Err(); err != nil {
				return err
			}
			return visit(h, block, batch)
		})
	})
}
