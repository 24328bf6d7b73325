package derive

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/parallel"
	"github.com/limelite-pki/limelite/internal/blob"
)

// A place is a set of the kinds of shard in which a serial was found.
type place uint8

const (
	inListed       place = 1 << iota // a shard that goes on the list
	inDeclared                       // one that the declaration covers, by its certificates' own dates
	inUndated                        // one that the declaration covers, by when it was first seen
	inCT                             // one read from CT
	inNewlyCovered                   // and of a time that the base's CT coverage had not reached
	inNew                            // any other shard that the base did not have
)

// A survey learns, from one issuer's shards, all that the lists and the deltas
// need. It looks at each shard while a filter's build has it in memory anyway.
type survey struct {
	*Issuer
	base   *Issuer // nil without a base, or if the issuer has just joined
	at     time.Time
	shards *Shards

	places  []place // of each shard
	late    []bool  // of each shard: the base may have claimed its certificates, and lacked them
	visited []atomic.Bool
	gained  []filter.Interval // the times that CT coverage has reached since the base
	watched *serialSet        // what is revoked now or was in the base

	mu       sync.Mutex
	found    []place // of each watched serial
	covered  []formats.Fingerprint
	arrivals []formats.Serial // the serials of late shards
}

// startSurveys returns a survey of each issuer.
func startSurveys(blobs blob.Getter, now, base *Judged) []*survey {
	shards := &Shards{Blobs: blobs}
	return parallel.Map(now.Issuers, func(is *Issuer) *survey { return newSurvey(shards, now, base, is.Filtered()) })
}

// prepareFresh finishes the surveys that survey.fresh needs finished.
func prepareFresh(ctx context.Context, surveys []*survey) error {
	return finish(ctx, slices.DeleteFunc(slices.Clone(surveys), func(s *survey) bool { return s.base == nil || !s.base.Manifest.CT }))
}

func newSurvey(shards *Shards, now, base *Judged, is *Issuer) *survey {
	m := is.Manifest
	s := &survey{Issuer: is, at: now.Time, shards: shards, visited: make([]atomic.Bool, len(m.Shards))}
	var baseDeclared time.Time
	inBase := map[shardID]bool{}
	if base != nil {
		s.base, s.gained = base.Find(is.Issuer).Filtered(), subtract(now.Logs, base.Logs)
	}
	if s.base != nil {
		baseDeclared = s.base.Manifest.Declared
		for _, ref := range s.base.Manifest.Shards {
			inBase[is.shardID(ref)] = true
		}
	}
	gone := unrevoked(is, s.base)
	s.found = make([]place, len(is.Revoked)+len(gone))
	s.watched = newSerialSet(len(s.found), func(n int) formats.Serial {
		if n < len(is.Revoked) {
			return is.Revoked[n].Serial
		}
		return gone[n-len(is.Revoked)]
	})
	for _, ref := range m.Shards {
		p := is.placeOf(ref, s.gained)
		if p&inCT == 0 && !inBase[is.shardID(ref)] {
			p |= inNew
		}
		s.places = append(s.places, p)
		// A row without a notBefore may be of any age.
		claimed := is.Rules.Declares(baseDeclared, ref.First) || ref.Dating == formats.DatedBySight && !baseDeclared.IsZero()
		s.late = append(s.late, p&inNew != 0 && claimed)
	}
	return s
}

// A shardID tells shards apart. The same bytes cover other certificates if they
// come from CT, or under another name. Rules 1 go by the bytes alone.
type shardID struct {
	ref    formats.Ref
	name   formats.Digest
	fromCT bool
}

func (is *Issuer) shardID(ref formats.ShardRef) shardID {
	if is.Rules.Classic {
		return shardID{ref: ref.Ref}
	}
	return shardID{ref.Ref, ref.Name, ref.Dating == formats.DatedByCT}
}

// unrevoked returns the serials that base, which may be nil, revokes and now does
// not. It has base share now's copy of each of the others, which are nearly all.
func unrevoked(now, base *Issuer) (gone []formats.Serial) {
	rest := now.Revoked
	for i := 0; base != nil && i < len(base.Revoked); i++ {
		serial := &base.Revoked[i].Serial
		for len(rest) > 0 && rest[0].Serial < *serial {
			rest = rest[1:]
		}
		if len(rest) > 0 && rest[0].Serial == *serial {
			*serial = rest[0].Serial
		} else {
			gone = append(gone, *serial)
		}
	}
	return gone
}

func (is *Issuer) placeOf(ref formats.ShardRef, newlyCovered []filter.Interval) place {
	overlaps := func(i filter.Interval) bool {
		return int64(i.Low/1000) <= ref.Last.Unix() && ref.First.Unix() <= int64(i.High/1000)
	}
	switch {
	case ref.Dating == formats.DatedByCT && slices.ContainsFunc(newlyCovered, overlaps):
		return inCT | inNewlyCovered
	case ref.Dating == formats.DatedByCT:
		return inCT
	case !is.Rules.Declares(is.Manifest.Declared, ref.Last):
		return inListed
	case ref.Dating == formats.DatedByNotBefore:
		return inDeclared
	}
	return inUndated
}

// subtract returns spans that hold all that now covers and before did not.
func subtract(now, before []filter.Interval) (spans []filter.Interval) {
	for _, n := range now {
		i := slices.IndexFunc(before, func(b filter.Interval) bool { return b.Log == n.Log })
		if i < 0 {
			spans = append(spans, n)
			continue
		}
		if b := before[i]; n.Low < b.Low {
			spans = append(spans, filter.Interval{Low: n.Low, High: b.Low - 1})
		}
		if b := before[i]; n.High > b.High {
			spans = append(spans, filter.Interval{Low: b.High + 1, High: n.High})
		}
	}
	return spans
}

// part streams the unexpired serials of shard i.
func (s *survey) part(i int) filter.Part {
	return func(ctx context.Context, yield func(filter.Serials) error) error {
		return s.shards.Read(ctx, s.Issuer.Issuer, s.Manifest.Shards[i], func(shard *formats.Shard) error {
			serials := shard.Unexpired(s.at)
			if !s.visited[i].Swap(true) {
				s.visit(i, serials)
			}
			return yield(serials)
		})
	}
}

func (s *survey) visit(i int, serials filter.Serials) {
	found := s.watched.among(serials)
	var covered []formats.Fingerprint
	if s.places[i]&inListed != 0 {
		for _, name := range s.namesOf(s.Manifest.Shards[i]) {
			covered = slices.Grow(covered, int(s.Manifest.Shards[i].Count))
			covered = appendFingerprints(covered, s.Issuer.Issuer, name, serials)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.covered = append(s.covered, covered...)
	for _, n := range found {
		s.found[n] |= s.places[i]
	}
	if s.late[i] {
		for serial := range serials.All() {
			s.arrivals = append(s.arrivals, formats.Serial(serial))
		}
	}
}

// namesOf returns the issuer names that a shard's certificates may have.
func (is *Issuer) namesOf(ref formats.ShardRef) []formats.Digest {
	if ref.Name != (formats.Digest{}) {
		return []formats.Digest{ref.Name}
	}
	names := make([]formats.Digest, len(is.names))
	for i, n := range is.names {
		names[i] = n.Digest()
	}
	return names
}

// placesOf returns where a watched serial was found, once the survey is finished.
func (s *survey) placesOf(serial formats.Serial) place {
	return s.found[s.watched.number([]byte(serial))]
}

// finish visits the shards that no build has read.
func finish(ctx context.Context, surveys []*survey) error {
	g, ctx := errgroup.WithContext(ctx)
	g.SetLimit(runtime.GOMAXPROCS(0))
	for _, s := range surveys {
		for i := range s.visited {
			if !s.visited[i].Load() {
				g.Go(func() error { return s.part(i)(ctx, func(filter.Serials) error { return nil }) })
			}
		}
	}
	return g.Wait()
}
