// Package ctclaim says which certificates a release may claim to cover, from a
// logged reading of a Certificate Transparency log. It asks nothing of that log.
package ctclaim

import (
	"errors"
	"fmt"
	"math/bits"
	"time"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
)

// The least merge delays that a Reading may state.
const (
	// minDelayRFC6962 is the day that the browsers' programs allow such a log.
	minDelayRFC6962 = 24 * time.Hour

	// MinDelayStatic is ten times the minute that static logs promise. They
	// place an entry before they issue its SCT, so the margin is for the clocks
	// of their machines and for a checkpoint that is slow to appear.
	MinDelayStatic = 10 * time.Minute
)

// MinMergeDelay returns the least merge delay for a protocol.
func MinMergeDelay(p formats.CTProtocol) time.Duration {
	if p == formats.StaticCT {
		return MinDelayStatic
	}
	return minDelayRFC6962
}

// Coverage returns the timestamps for which a release of the given time, whose
// universe has the entries of r, holds every certificate of the log. If there
// are none, ok is false. An error means that r is false, whatever the log did.
//
// A log merges an entry no sooner than its timestamp, and no more than the
// merge delay later. So an entry is before End if it is older, by that delay,
// than one that was read or than a head that was read to its end. And it is not
// before Start if it is newer, by more than that delay, than one that was read.
//
// Only reading the log again can confirm r's timestamps, and that the universe
// has the entries.
func Coverage(r *formats.Reading, releaseTime time.Time) (_ filter.Interval, ok bool, err error) {
	if err := Verify(r); err != nil {
		return filter.Interval{}, false, fmt.Errorf("reading of CT log %s: %w", r.ID(), err)
	}
	low, high := claim(r, releaseTime.UnixMilli())
	if low >= high {
		return filter.Interval{}, false, nil
	}
	return filter.Interval{Log: r.ID(), Low: uint64(low), High: uint64(high)}, true, nil
}

// Horizon returns the timestamp that the coverage of a true Reading has reached,
// even while that is before the log's first entry, or zero.
func Horizon(r *formats.Reading, releaseTime time.Time) uint64 {
	_, high := claim(r, releaseTime.UnixMilli())
	return uint64(max(high, 0))
}

// claim returns the ends of a true Reading's coverage, if low is below high.
func claim(r *formats.Reading, now int64) (low, high int64) {
	if r.Withdrawn || r.Forked || r.Start == r.End {
		return 0, 0
	}
	delay := r.MMD.Milliseconds()
	if low = int64(r.Earliest); r.Start > 0 {
		low += delay + 1
	}
	reached := int64(r.Head.Millis)
	if r.End < r.Head.Size {
		if int64(r.Latest) > reached+delay {
			return 0, 0 // the log's clock has jumped, so Latest says nothing of what is unread
		}
		reached = min(reached, int64(r.Latest))
	}
	high = min(reached, now) - delay
	if !r.Retired.IsZero() {
		high = min(high, r.Retired.UnixMilli()-1)
	}
	return low, high
}

// Verify checks all that can be checked of r without its log.
func Verify(r *formats.Reading) error {
	if err := VerifyHead(r.Key, r.Head); err != nil {
		return err
	}
	switch floor := MinMergeDelay(r.Protocol); {
	case r.MMD < floor:
		return fmt.Errorf("the reading's merge delay of %v is under the least allowed, %v", r.MMD, floor)
	case r.Start > r.End || r.End > r.Head.Size:
		return fmt.Errorf("entries %d to %d are not within the reading's tree head of %d", r.Start, r.End, r.Head.Size)
	case r.Earliest > r.Latest || r.Latest > MaxMillis:
		return errors.New("the reading's timestamps are impossible")
	case r.Stuck != "" && r.End == r.Head.Size:
		return errors.New("the reading is stuck at an entry that its tree head does not have")
	case len(r.Frontier) != bits.OnesCount64(r.End) || CheckPrefix(Tree{r.End, Root(r.Frontier)}, TreeOf(r.Head), r.Proof) != nil:
		return errors.New("the reading's entries do not lead to its tree head")
	}
	return nil
}

// Newest returns the newest timestamp that a true Reading can cover, in a release
// of any time. It is zero if there is none.
func Newest(r *formats.Reading) time.Time {
	if low, high := claim(r, MaxMillis); low < high {
		return time.UnixMilli(high).UTC()
	}
	return time.Time{}
}
