package export

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/view"
)

// A client walks from the newest layer back, while each covers the certificate
// and none lifts it. So here a layer covers only the SCTs that it and every newer
// layer cover, and has the serials that those lift as exceptions. Then a reader
// asks no layer that the client would not reach.
//
// Nor does it miss a revocation. A delta repeats one whenever coverage reaches any
// of the certificate's SCTs, so for each SCT that is covered now, some layer of
// its unbroken run of coverage carries it.

// A layer is a clubcard, with the part of it that may be exported.
type layer struct {
	view.Layer
	card   *clubcard.Filter
	blocks map[formats.Issuer]clubcard.BlockInfo
	lists  *formats.Lists // its release's coverage
	logs   []filter.Interval

	// groups has the issuers, with their exceptions, by the first timestamp that
	// counts for them. A file has one interval for all its issuers, so those that
	// joined late need files of their own. The others are under 0.
	groups map[uint64]map[formats.Issuer]filter.Serials
}

func openLayers(s *view.Stack) ([]*layer, error) {
	layers := make([]*layer, len(s.Layers))
	lists, logs := s.Lists, s.Lists.Logs
	for i, held := range slices.Backward(s.Layers) {
		card, err := clubcard.Parse(held.Data)
		if err != nil {
			return nil, fmt.Errorf("the clubcard of release %d: %w", held.Number, err)
		}
		logs = intersect(logs, lists.Logs)
		layers[i] = &layer{
			Layer: held, card: card, lists: lists, logs: logs,
			blocks: map[formats.Issuer]clubcard.BlockInfo{}, groups: map[uint64]map[formats.Issuer]filter.Serials{0: {}},
		}
		for _, b := range card.Blocks() {
			layers[i].blocks[b.Issuer] = b
		}
		lists = held.Before
	}
	return layers, nil
}

// intersect returns the intervals, none of them empty, that both a and b cover.
func intersect(a, b []filter.Interval) (both []filter.Interval) {
	for _, x := range a {
		if i := slices.IndexFunc(b, func(y filter.Interval) bool { return y.Log == x.Log }); i >= 0 {
			if x.Low, x.High = max(x.Low, b[i].Low), min(x.High, b[i].High); x.Low <= x.High {
				both = append(both, x)
			}
		}
	}
	return both
}

// since returns what logs cover from a timestamp on.
func since(logs []filter.Interval, first uint64) (rest []filter.Interval) {
	for _, in := range logs {
		if in.Low = max(in.Low, first); in.Low <= in.High {
			rest = append(rest, in)
		}
	}
	return rest
}

// enrol adds an issuer to the layers that a client would ask about it. If they
// cannot be made to give the client's answers, it adds it to none and returns false.
func enrol(layers []*layer, issuer formats.Issuer) bool {
	type place struct {
		*layer
		first      uint64
		exceptions filter.Serials
	}
	var places []place
	var after uint64
	var lifted []formats.Serial
	for i, l := range slices.Backward(layers) {
		row := l.lists.Find(issuer)
		block, has := l.blocks[issuer]
		if row == nil && !has {
			break // it joined after this release
		}
		if row == nil || !row.CT {
			return false // no later delta repeats what this layer covers by list
		}
		p, n := place{layer: l}, block.Exceptions
		for _, serial := range lifted {
			if l.card.Revoked(issuer, []byte(serial)) {
				if n++; block.Inverted || n > math.MaxUint16 {
					return false
				}
				p.exceptions = p.exceptions.Append([]byte(serial))
			}
		}
		lifted, after = append(lifted, l.Lifted[issuer]...), max(after, row.CTAfter)
		if after == math.MaxUint64 {
			break
		}
		if slices.ContainsFunc(l.logs, func(in filter.Interval) bool { return in.Low <= after }) {
			p.first = after + 1
		}
		// The newest layer says all the "good" there is, so an older one that revokes
		// nothing is not worth a file of its own.
		if p.first == 0 || i == len(layers)-1 || block.ApproxM > 0 || block.Inverted {
			places = append(places, p)
		}
	}
	for _, p := range places {
		if p.groups[p.first] == nil {
			p.groups[p.first] = map[formats.Issuer]filter.Serials{}
		}
		p.groups[p.first][issuer] = p.exceptions
	}
	return true
}

// files returns the layer's clubcards: always one, and then the latecomers'.
func (l *layer) files() (files [][]byte, err error) {
	if len(l.logs)+len(l.card.Logs()) == 0 {
		return [][]byte{l.card.MarshalV4()}, nil // it covers nothing as it is
	}
	for _, first := range slices.Sorted(maps.Keys(l.groups)) {
		logs := since(l.logs, first)
		if first > 0 && len(logs) == 0 {
			break
		}
		narrow, err := l.card.Narrow(logs, l.groups[first])
		if err != nil {
			return nil, err
		}
		files = append(files, narrow.MarshalV4())
	}
	return files, nil
}
