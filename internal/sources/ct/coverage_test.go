package ct_test

import (
	"testing"
	"time"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
)

// partialReading leaves w.logged at 100 of 110 entries.
func (w *world) partialReading() {
	w.issue(100)
	final := w.server.Tree()
	w.log.Final = &final
	w.issue(10)
	w.follow()
	w.expect(w.issued[:100])
}

func TestCoverageLimits(t *testing.T) {
	bothProtocols(t, func(w *world) {
		w.partialReading()
		first, head := w.issued[0].Millis, w.logged.Head.Millis
		early := time.UnixMilli(int64(w.issued[60].Millis))
		for name, test := range map[string]struct {
			change func(*formats.Reading)
			at     time.Time
			high   uint64 // zero for no coverage
		}{
			"partly read":          {func(*formats.Reading) {}, w.now().Add(simpki.Day), w.issued[99].Millis - w.delay()},
			"read after release":   {func(*formats.Reading) {}, early, w.issued[60].Millis - w.delay()},
			"release long before":  {func(*formats.Reading) {}, time.Time{}, 0},
			"longer delay":         {func(r *formats.Reading) { r.MMD = 30 * time.Hour }, w.now(), w.issued[69].Millis},
			"delay over the span":  {func(r *formats.Reading) { r.MMD = 100 * time.Hour }, w.now(), 0},
			"entry after its head": {func(r *formats.Reading) { r.Latest = head + 5 }, w.now().Add(simpki.Day), head - w.delay()},
			"clock jumped":         {func(r *formats.Reading) { r.Latest = head + 2*w.delay() }, w.now(), 0},
			"retired before all":   {func(r *formats.Reading) { r.Retired = time.Unix(0, 0) }, w.now(), 0},
		} {
			r := *w.logged
			test.change(&r)
			var want filter.Interval
			if test.high > 0 {
				want = filter.Interval{Log: w.server.ID, Low: first, High: test.high}
			}
			if got, ok, err := ctclaim.Coverage(&r, test.at); got != want || ok != (test.high > 0) || err != nil {
				w.Errorf("%s: got %v, %t, %v, want %v", name, got, ok, err, want)
			}
		}
	})
}

func TestFalseReadings(t *testing.T) {
	bothProtocols(t, func(w *world) {
		w.partialReading()
		for name, change := range map[string]func(*formats.Reading){
			"no delay":           func(r *formats.Reading) { r.MMD = 0 },
			"short delay":        func(r *formats.Reading) { r.MMD -= time.Second },
			"later head":         func(r *formats.Reading) { r.Head.Millis++ },
			"smaller head":       func(r *formats.Reading) { r.Head.Size, r.Proof = r.End, nil },
			"no signature":       func(r *formats.Reading) { r.Head.Signature = nil },
			"other algorithm":    func(r *formats.Reading) { r.Head.Signature[1] = 1 },
			"no key":             func(r *formats.Reading) { r.Key = r.Key[1:] },
			"past the head":      func(r *formats.Reading) { r.End = 112 },
			"more than was read": func(r *formats.Reading) { r.End = 104 },
			"all of the head":    func(r *formats.Reading) { r.End, r.Frontier, r.Proof = 110, []formats.Digest{r.Head.Root}, nil },
			"other entries":      func(r *formats.Reading) { r.Frontier[1][0]++ },
			"no proof":           func(r *formats.Reading) { r.Proof = nil },
			"backward range":     func(r *formats.Reading) { r.Start = 101 },
			"absurd timestamp":   func(r *formats.Reading) { r.Latest = 1 << 62 },
		} {
			r, err := formats.ParseReading(w.logged.Marshal())
			if err != nil {
				w.Fatal(err)
			}
			change(r)
			if _, ok, err := ctclaim.Coverage(r, w.now()); ok || err == nil {
				w.Errorf("%s: accepted", name)
			}
		}
	})
}
