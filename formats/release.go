package formats

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/base/wire"
	"github.com/limelite-pki/limelite/internal/filterkit/params"
)

// A Release is the statement that cosigners sign. It commits to everything
// that a client or an auditor will read.
//
//	limelite/release/v1
//	origin ORIGIN
//	number N
//	time TIME
//	rules N
//	parameters REF                      if the cascades are tuned
//	previous REF                        unless the number is 1
//	base N REF                          unless no release is sealed yet
//	inputs ROOT REF
//	issuers REF [PATCH]
//	lists REF [PATCH]
//	gaps REF [PATCH]
//	roster REF [PATCH]
//	channel NAME [LIFTED]               for each channel, in order of name
//	sets REF [PATCH]                    of that channel; only in version 2
//	filter FORMAT REF [DELTA [PACKED]]  for each of its formats, in order of name
//
// A release that has sets, as all do from rules 2 on, is in version 2.
type Release struct {
	Origin string // of the log
	Number uint64 // from 1
	Time   time.Time
	Rules  uint64 // the version of the derivation rules

	Parameters Ref // the cascades' parameter file; zero for the default

	Previous   Ref // the release numbered one less, sealed or not
	BaseNumber uint64
	Base       Ref // the last sealed release, from which deltas and patches start

	InputsRoot Digest // see Inputs.Root
	Inputs     Ref

	Issuers, Lists, Gaps, Roster Table

	Channels []Channel
}

// A Table names a blob that changes little from one release to the next.
type Table struct {
	Full  Ref
	Patch Ref // from the base's table, if that differs and a patch is smaller
}

// A Channel is the filters for one set of revocation reasons.
type Channel struct {
	Name    string
	Lifted  Ref // if the channel's deltas lift anything
	Filters []Filter
	Sets    Table // the revocations that are in no filter, and the chains; zero under rules 1
}

// The names of the channels.
const (
	ChannelAll      = "all"
	ChannelPriority = "priority" // keyCompromise, cessationOfOperation, privilegeWithdrawn
)

// A Filter names the blobs of one format in one channel, as in filter.Built.
type Filter struct {
	Format              string
	Full, Delta, Packed Ref
}

// Download returns the blob that takes a client from the base to this filter.
func (f Filter) Download() Ref {
	if f.Packed.IsZero() {
		return f.Delta
	}
	return f.Packed
}

// Filter returns the release's filter in a channel and format, with the
// channel's Lifted. Both are zero if it has no such filter.
func (r *Release) Filter(channel, format string) (Filter, Ref) {
	for _, c := range r.Channels {
		for _, f := range c.Filters {
			if c.Name == channel && f.Format == format {
				return f, c.Lifted
			}
		}
	}
	return Filter{}, Ref{}
}

// Sets returns the sets of a channel, which are zero if it has none.
func (r *Release) Sets(channel string) Table {
	for _, c := range r.Channels {
		if c.Name == channel {
			return c.Sets
		}
	}
	return Table{}
}

func (r *Release) hasSets() bool {
	return slices.ContainsFunc(r.Channels, func(c Channel) bool { return c.Sets != Table{} })
}

// Outputs returns a leaf for the release's parameters, and for each of its
// tables, filters and deltas.
func (r *Release) Outputs() []Leaf {
	var leaves []Leaf
	add := func(kind Kind, refs ...Ref) {
		for _, ref := range refs {
			if !ref.IsZero() {
				leaves = append(leaves, Leaf{kind, ref})
			}
		}
	}
	add(KindParameters, r.Parameters)
	for _, t := range []Table{r.Issuers, r.Lists, r.Gaps, r.Roster} {
		add(KindTable, t.Full)
		add(KindDelta, t.Patch)
	}
	for _, c := range r.Channels {
		add(KindDelta, c.Lifted)
		add(KindTable, c.Sets.Full)
		add(KindDelta, c.Sets.Patch)
		for _, f := range c.Filters {
			add(KindFilter, f.Full)
			add(KindDelta, f.Delta, f.Packed)
		}
	}
	return leaves
}

// Ref returns the name of the release's own blob.
func (r *Release) Ref() Ref { return RefOf(r.Marshal()) }

// Message returns what every cosigner of the release signs.
//
//	limelite/signed-release/v1
//	ORIGIN
//	N
//	DIGEST
func (r *Release) Message() []byte {
	return fmt.Appendf(nil, "%s%s\n%d\n%s\n", header("signed-release"), r.Origin, r.Number, r.Ref().Digest)
}

// Marshal encodes the release.
func (r *Release) Marshal() []byte {
	out := newLinesOf("release", r.hasSets())
	out.add("origin", r.Origin)
	out.add("number", numberText(r.Number))
	out.add("time", timeText(r.Time))
	out.add("rules", numberText(r.Rules))
	if !r.Parameters.IsZero() {
		out.add("parameters", r.Parameters.String())
	}
	if !r.Previous.IsZero() {
		out.add("previous", r.Previous.String())
	}
	if !r.Base.IsZero() {
		out.add("base", numberText(r.BaseNumber), r.Base.String())
	}
	out.add("inputs", r.InputsRoot.String(), r.Inputs.String())
	out.add("issuers", r.Issuers.Full.String(), r.Issuers.Patch.String())
	out.add("lists", r.Lists.Full.String(), r.Lists.Patch.String())
	out.add("gaps", r.Gaps.Full.String(), r.Gaps.Patch.String())
	out.add("roster", r.Roster.Full.String(), r.Roster.Patch.String())
	for _, c := range r.Channels {
		out.add("channel", c.Name, c.Lifted.String())
		if !c.Sets.Full.IsZero() {
			out.add("sets", c.Sets.Full.String(), c.Sets.Patch.String())
		}
		for _, f := range c.Filters {
			out.add("filter", f.Format, f.Full.String(), f.Delta.String(), f.Packed.String())
		}
	}
	return out.Bytes()
}

// ParseRelease decodes a release.
func ParseRelease(data []byte) (*Release, error) {
	r := new(Release)
	tables := map[string]*Table{"issuers": &r.Issuers, "lists": &r.Lists, "gaps": &r.Gaps, "roster": &r.Roster}
	err := parseLines(data, "release", func(keyword string, f *fields) {
		switch keyword {
		case "origin":
			r.Origin = f.word()
		case "number":
			r.Number = f.number()
		case "time":
			r.Time = f.time()
		case "rules":
			r.Rules = f.number()
		case "parameters":
			r.Parameters = f.ref()
		case "previous":
			r.Previous = f.ref()
		case "base":
			r.BaseNumber, r.Base = f.number(), f.ref()
		case "inputs":
			r.InputsRoot, r.Inputs = f.digest(), f.ref()
		case "issuers", "lists", "gaps", "roster":
			*tables[keyword] = Table{f.ref(), f.optionalRef()}
		case "channel":
			r.Channels = append(r.Channels, Channel{Name: f.name(), Lifted: f.optionalRef()})
		case "sets":
			if len(r.Channels) > 0 {
				r.Channels[len(r.Channels)-1].Sets = Table{f.ref(), f.optionalRef()}
			}
		case "filter":
			if len(r.Channels) > 0 {
				c := &r.Channels[len(r.Channels)-1]
				c.Filters = append(c.Filters, Filter{f.name(), f.ref(), f.optionalRef(), f.optionalRef()})
			}
		}
	}, r.Marshal)
	if err != nil {
		return nil, err
	}
	if err := r.validate(); err != nil {
		return nil, fmt.Errorf("malformed release: %w", err)
	}
	return r, nil
}

func (r *Release) validate() error {
	switch {
	case r.Number == 0 || (r.Number == 1) != r.Previous.IsZero():
		return errors.New("exactly the releases after number 1 name a previous one")
	case r.BaseNumber >= r.Number || (r.BaseNumber == 0) != r.Base.IsZero():
		return errors.New("the base is not an earlier release")
	case r.Rules < 2 && r.hasSets():
		return errors.New("rules 1 have no sets")
	case r.Parameters.Size > params.MaxSize:
		return errors.New("the parameters are too large")
	case !wire.Ascending(r.Channels, func(a, b Channel) int { return strings.Compare(a.Name, b.Name) }):
		return errors.New("the channels are out of order")
	}
	for _, c := range r.Channels {
		if !wire.Ascending(c.Filters, func(a, b Filter) int { return strings.Compare(a.Format, b.Format) }) {
			return fmt.Errorf("the filters of the channel %s are out of order", c.Name)
		}
	}
	return text.CheckName(r.Origin)
}
