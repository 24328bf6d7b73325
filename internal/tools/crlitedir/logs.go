package crlitedir

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/base/text"
)

// A logState is an element of the array in ct-logs.json. All five members are
// required, and others are ignored.
type logState struct {
	LogID                      *string // standard base64
	MMD                        *uint64 // maximum merge delay, in seconds
	MinEntry                   *uint64 // the first leaf that was read
	MinTimestamp, MaxTimestamp *uint64 // of the leaves read, in milliseconds
}

// interval returns the timestamps whose entries were all read. A log may take
// the merge delay to place an entry, so that much is lost at each open end.
func (s logState) interval() (filter.Interval, error) {
	if s.LogID == nil || s.MMD == nil || s.MinEntry == nil || s.MinTimestamp == nil || s.MaxTimestamp == nil {
		return filter.Interval{}, errors.New("a log needs LogID, MMD, MinEntry, MinTimestamp and MaxTimestamp")
	}
	id, err := base64.StdEncoding.DecodeString(*s.LogID)
	if err != nil || len(id) != 32 {
		return filter.Interval{}, fmt.Errorf("LogID %.60q is not 32 bytes in base64", *s.LogID)
	}
	delay := min(*s.MMD, math.MaxUint64/1000) * 1000
	in := filter.Interval{Log: [32]byte(id), Low: *s.MinTimestamp, High: *s.MaxTimestamp - min(delay, *s.MaxTimestamp)}
	if *s.MinEntry != 0 {
		in.Low += min(delay, math.MaxUint64-in.Low)
	}
	return in, nil
}

// readLogs returns the intervals of ct-logs.json that are not empty, in order.
func readLogs(path string) ([]filter.Interval, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if data, err = text.Decode(data); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	logs, offset, err := parseLogs(data)
	if err != nil {
		return nil, fmt.Errorf("%s:%d: %w", path, 1+bytes.Count(data[:offset], []byte{'\n'}), err)
	}
	logs = slices.DeleteFunc(logs, func(in filter.Interval) bool { return in.Low >= in.High })
	slices.SortFunc(logs, func(a, b filter.Interval) int { return bytes.Compare(a.Log[:], b.Log[:]) })
	return logs, nil
}

// parseLogs returns an interval for each log, or an error and its place in data.
func parseLogs(data []byte) (logs []filter.Interval, offset int64, err error) {
	// Unlike a Decoder, Unmarshal places a syntax error in the whole input.
	var syntax *json.SyntaxError
	if err := json.Unmarshal(data, new(json.RawMessage)); errors.As(err, &syntax) {
		return nil, max(syntax.Offset-1, 0), err
	}
	d := json.NewDecoder(bytes.NewReader(data))
	if token, err := d.Token(); err != nil || token != json.Delim('[') {
		return nil, d.InputOffset(), errors.New("want an array of logs")
	}
	seen := map[[32]byte]filter.Interval{}
	for d.More() {
		start := int64(len(data) - len(bytes.TrimLeft(data[d.InputOffset():], ", \t\r\n")))
		var state logState
		if err := d.Decode(&state); err != nil {
			return nil, start, err
		}
		in, err := state.interval()
		if err != nil {
			return nil, start, err
		}
		if earlier, ok := seen[in.Log]; !ok {
			seen[in.Log] = in
			logs = append(logs, in)
		} else if earlier != in {
			return nil, start, fmt.Errorf("log %s is listed twice, with different timestamps", *state.LogID)
		}
	}
	return logs, 0, nil
}
