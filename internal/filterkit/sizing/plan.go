package sizing

import "github.com/limelite-pki/limelite/internal/filterkit/params"

// A Plan picks the shape of each layer in turn. Every layer is sized for what
// it would hold if the top one were at capacity, so that the cascade keeps its
// shapes while it fills, and an XOR of two releases is sparse.
type Plan struct {
	Base []Shape // from the layer picked last down; nil once the top was replaced

	capacity Load        // of that layer
	rate     params.Rate // the same
}

// Top returns the shape of the top layer.
func (p *Plan) Top(actual Load) Shape {
	p.capacity, p.rate = actual.withRoom(), 0
	fresh := p.capacity.Top()
	if len(p.Base) > 0 && p.Base[0].canReplace(fresh, uint64(actual.Shape(0).M)) {
		return p.Base[0]
	}
	p.Base = nil
	return fresh
}

// Next returns the shape of the next layer, whose rate may be zero.
func (p *Plan) Next(actual Load, rate params.Rate) Shape {
	p.capacity, p.rate = p.capacity.next(p.rate), rate
	if actual.Held > p.capacity.Held {
		p.capacity.Held = withRoom(actual.Held)
	}
	fresh := p.capacity.Shape(rate)
	if len(p.Base) < 2 {
		return fresh
	}
	p.Base = p.Base[1:]
	// With a bit for each probe made, a layer still turns away a third of the
	// other keys, so no base can keep a build from ending. A high rate asks for
	// fewer bits than that, and only the first layers can have one.
	old := p.Base[0]
	minimum := actual.Held * uint64(old.K)
	if rate != 0 && old.K == fresh.K {
		minimum = min(minimum, uint64(actual.Shape(rate).M))
	}
	if old.canReplace(fresh, minimum) {
		return old
	}
	return fresh
}

// canReplace reports whether an old shape of at least minimum bits may stand in
// for a fresh one. It must not be half as large again, nor far off in probes.
func (old Shape) canReplace(fresh Shape, minimum uint64) bool {
	if old.K == 0 || fresh.K == 0 {
		return old == fresh
	}
	return minimum <= uint64(old.M) && 2*uint64(old.M) <= 3*uint64(fresh.M) &&
		old.K <= fresh.K+1 && fresh.K <= old.K+1
}
