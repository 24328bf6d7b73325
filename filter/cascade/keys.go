package cascade

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"iter"
	"runtime"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/lanes"
)

// A hasher opens the unsalted streams of many keys at once, which is several
// times faster than one by one. It serves one goroutine.
type hasher struct {
	prefix  [4 + len(filter.Issuer{})]byte
	digests []lanes.Digest
	stream  stream
}

// hashBatch is the most digests that a hasher keeps: few enough to stay in the
// fastest cache.
const hashBatch = 256

// start readies h for so many bytes of an issuer's serials, and returns its stream.
func (h *hasher) start(issuer filter.Issuer, size int, counter uint32) *stream {
	binary.LittleEndian.PutUint32(h.prefix[:], counter)
	copy(h.prefix[4:], issuer[:])
	h.stream.key.issuer = h.prefix[4:]
	if want := min(hashBatch, 1+size/8); len(h.digests) < want {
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

// A group is distinct serials of one issuer.
type group struct {
	issuer  filter.Issuer
	serials filter.Serials
}

// A class is the revoked keys, or the good keys, that match every layer so far.
type class struct {
	groups []group
	count  uint64
}

func (c *class) add(issuer filter.Issuer, s *set) {
	if s.count > 0 {
		c.groups = append(c.groups, group{issuer, s.serials})
		c.count += uint64(s.count)
	}
}

// streams yields the stream of each key, standing at byte offset.
func (c class) streams(h *hasher, offset uint) iter.Seq[*stream] {
	return func(yield func(*stream) bool) {
		for _, g := range c.groups {
			for s := range h.streams(g.issuer, g.serials, offset) {
				if !yield(s) {
					return
				}
			}
		}
	}
}

// matching returns the keys that match a layer whose probes start at offset.
func (c class) matching(h *hasher, l *layer, offset uint) class {
	var out class
	for _, g := range c.groups {
		var kept filter.Serials
		for s := range h.streams(g.issuer, g.serials, offset) {
			if l.matches(s) {
				kept = kept.Append(s.key.serial)
				out.count++
			}
		}
		if kept != nil {
			out.groups = append(out.groups, group{g.issuer, kept})
		}
	}
	return out
}

// A task is one part of the block at some index of the universe.
type task struct {
	block int
	part  filter.Part
}

// A visitor takes a batch of one block's serials. Calls run concurrently, each
// with a hasher to itself.
type visitor func(h *hasher, block int, batch filter.Serials) error

// scan streams the tasks through visit on every CPU, until the first error.
func (b *builder) scan(ctx context.Context, tasks []task, visit visitor) error {
	g, ctx := errgroup.WithContext(ctx)
	var next atomic.Int64
	work := func() error {
		h := &hasher{stream: stream{other: b.hasher.stream.other}}
		for i := next.Add(1) - 1; i < int64(len(tasks)); i = next.Add(1) - 1 {
			t := tasks[i]
			err := t.part(ctx, func(batch filter.Serials) error {
				if err := ctx.Err(); err != nil {
					return err
				}
				return visit(h, t.block, batch)
			})
			if err != nil {
				return err
			}
		}
		return nil
	}
	for range min(runtime.GOMAXPROCS(0), len(tasks)) {
		g.Go(work)
	}
	return g.Wait()
}
