package universe

import (
	"cmp"
	"math/bits"
	"slices"
	"sort"

	"github.com/limelite-pki/limelite/formats"
)

// This file decides, from counts and times alone, what goes in which shard. No
// answer depends on it, so it can change without a new version of anything.
// Times are in seconds, and now is the release's.

const (
	hour    = 3600
	day     = 24 * hour
	century = 100 * 365 * day // a shard's expiries must lie within 136 years

	// A delta repeats the revocations of each shard whose span coverage is still
	// crossing. That is over after a day's merge delay and a few releases: the
	// shard has then settled, and its width costs nothing.
	settled = 2 * day

	window = 12 * hour // the widest span of a new shard that has not settled
	near   = 6 * hour  // how far outside a span a repeat may lie
	narrow = day       // the widest that repeats can make a span that has not settled

	// few is a number of entries not worth a shard of their own.
	few = 512
)

// A span is the times from first to last, both included.
type span struct{ first, last int64 }

func (s span) contains(t int64) bool { return s.first <= t && t <= s.last }
func (s span) with(t int64) span     { return span{min(s.first, t), max(s.last, t)} }

// reach returns the widest span that repeats may widen s to in one step. The
// limit keeps a steady trickle of them from dragging a shard along with the present.
func (s span) reach(now int64) span {
	margin := int64(near)
	if s.last+near > now-settled {
		margin = min(near, max(0, narrow-(s.last-s.first))/2)
	}
	return span{s.first - margin, s.last + margin}
}

// windowEnd returns the last timestamp that shares new shards with first. Windows
// widen with age, so months of backlog make few shards. Timestamps far ahead are
// a log's mistake, and share one window.
func windowEnd(now, first int64) int64 {
	if first > now+settled {
		return never
	}
	return first + max(window, (now-settled-first)/2)
}

// shardLength returns how many of n new certificates, in order of expiry, go in
// the next shard. Those that expire far apart are kept apart if they are many, so
// that a shard leaves the release soon after its certificates do.
func shardLength(now int64, n int, expiry func(int) int64) int {
	upTo := func(end int64) int { return sort.Search(n, func(i int) bool { return expiry(i) > end }) }
	first := expiry(0)
	if first > now+century {
		return min(upTo(first+century), formats.MaxShardEntries)
	}
	n = upTo(now + century)
	anchor := expiry(min(few, n) - 1)
	length := upTo(anchor + 7*day + (anchor-now)/4)
	if n-length < few && length < 4*few {
		length = n
	}
	return min(length, formats.MaxShardEntries)
}

// budget returns how many bytes of shards a release may write, new and merged,
// for so many bytes of new serials. It leaves a twelfth of three times as many
// for the manifests. The minimum lets a trickle, whose shards are mostly header,
// be merged too.
func budget(serialBytes int64) int64 {
	if serialBytes == 0 {
		return 0
	}
	return max(serialBytes*11/4, 16<<10)
}

// A merge is some of one manifest's shards that are to become one.
type merge struct {
	manifest *formats.Manifest
	shards   []int
	size     int64 // of the shards together, which the result does not exceed
}

func (m merge) weight() int64 { return int64(len(m.shards)-1) * int64(len(m.shards)-1) }

// plan returns the merges that fit in so many bytes. The smallest go first, by
// their size over the square of the shards that they remove: when bytes are short,
// it is cheaper to let shards gather and merge many than to merge each pair.
func plan(now int64, manifests []*formats.Manifest, bytes int64) []merge {
	var merges []merge
	for _, m := range manifests {
		merges = appendMerges(merges, now, m)
	}
	slices.SortStableFunc(merges, func(a, b merge) int {
		return cmp.Compare(a.size*b.weight(), b.size*a.weight())
	})
	var chosen []merge
	for _, m := range merges {
		for m.size > bytes && len(m.shards) > 0 {
			last := len(m.shards) - 1
			m.shards, m.size = m.shards[:last], m.size-m.manifest.Shards[m.shards[last]].Ref.Size
		}
		if len(m.shards) > 1 {
			chosen, bytes = append(chosen, m), bytes-m.size
		}
	}
	return chosen
}

// appendMerges adds the merges worth making among m's settled shards, each with
// its smallest shard first. A shard joins smaller ones of its cohort only if they
// amount to half of it, so an entry is rewritten a logarithmic number of times.
func appendMerges(merges []merge, now int64, m *formats.Manifest) []merge {
	type candidate struct {
		cohort, count int64
		index         int
	}
	var candidates []candidate
	for i := range m.Shards {
		if ref := &m.Shards[i]; ref.Count <= formats.MaxShardEntries*2/3 && ref.Dating == formats.DatedByCT && ref.Last.Unix() < now-settled {
			candidates = append(candidates, candidate{cohort(now, ref), int64(ref.Count), i})
		}
	}
	slices.SortFunc(candidates, func(a, b candidate) int {
		if a.cohort != b.cohort {
			return cmp.Compare(a.cohort, b.cohort)
		}
		return cmp.Or(cmp.Compare(a.count, b.count), a.index-b.index)
	})
	for len(candidates) > 0 {
		n, count := 1, candidates[0].count
		for _, c := range candidates[1:] {
			if c.cohort != candidates[0].cohort || c.count > 2*count || count+c.count > formats.MaxShardEntries {
				break
			}
			n, count = n+1, count+c.count
		}
		if n > 1 {
			next := merge{manifest: m}
			for _, c := range candidates[:n] {
				next.shards, next.size = append(next.shards, c.index), next.size+m.Shards[c.index].Ref.Size
			}
			merges = append(merges, next)
		}
		candidates = candidates[n:]
	}
	return merges
}

// cohort is the same for shards that may be merged: all small ones, and large
// ones that expire in the same period, which is longer the further off it is.
func cohort(now int64, ref *formats.ShardRef) int64 {
	expires := ref.Expires.Unix()
	switch {
	case expires > now+century:
		return expires
	case ref.Count < 4*few:
		return 0
	}
	period := int64(1) << bits.Len64(uint64(max(7*day, (expires-now)/4)))
	return expires - expires%period
}
