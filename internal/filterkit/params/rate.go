package params

import (
	"fmt"
	"strconv"
	"strings"
)

// A Rate is the share of the other keys that a layer is sized to let through, in
// millionths. The zero Rate leaves the layer to the default rule.
type Rate uint32

// One is the Rate of 1.
const One Rate = 1_000_000

// The bounds keep any file from making a build long or large. At the lowest rate
// a key costs under 10 bits and 7 probes. At the highest a layer still turns away
// over a tenth of the other keys, so the sizes of the layers fall geometrically.
const (
	minRate = One / 100
	maxRate = One / 4 * 3
)

// String returns the shortest decimal.
func (r Rate) String() string { return strings.TrimRight(fmt.Sprintf("0.%06d", uint32(r)), "0") }

// parseRate reads a decimal exactly. A rate is below 1, so a comma can only be
// its decimal mark.
func parseRate(word string) (Rate, error) {
	whole, digits, _ := strings.Cut(strings.Replace(word, ",", ".", 1), ".")
	digits = strings.TrimRight(digits, "0")
	n, err := strconv.ParseUint((digits + "000000")[:6], 10, 32)
	if r := Rate(n); err == nil && len(digits) <= 6 && (whole == "" || whole == "0") && minRate <= r && r <= maxRate {
		return r, nil
	}
	return 0, fmt.Errorf("rate %.40q is not a decimal from %s to %s with at most six places", word, minRate, maxRate)
}
