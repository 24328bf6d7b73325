package crlitedir

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/filter"
)

func logJSON(id byte, mmd, minEntry, low, high uint64) string {
	return fmt.Sprintf(`{"LogID": %q, "MMD": %d, "MinEntry": %d, "MinTimestamp": %d, "MaxTimestamp": %d, "ShortURL": "x"}`,
		base64.StdEncoding.EncodeToString(append([]byte{id}, make([]byte, 31)...)), mmd, minEntry, low, high)
}

func logsFile(t *testing.T, text string) string {
	return filepath.Join(write(t, map[string]string{"ct-logs.json": text}), "ct-logs.json")
}

func TestLogs(t *testing.T) {
	text := "[" + strings.Join([]string{
		logJSON(2, 1, 5, 1000, 9000),
		logJSON(1, 1, 0, 1000, 9000),
		logJSON(1, 1, 0, 1000, 9000),
		logJSON(3, 1, 5, 1000, 3000),
		logJSON(4, 10, 0, 0, 9000),
		logJSON(5, 1, 5, math.MaxUint64-1, math.MaxUint64),
		logJSON(6, 1<<61, 0, 0, 1<<60),
	}, ",\r\n") + "]"
	want := []filter.Interval{{Log: [32]byte{1}, Low: 1000, High: 8000}, {Log: [32]byte{2}, Low: 2000, High: 8000}}
	for _, text := range []string{text, "\ufeff" + text, encodeUTF16(text, binary.LittleEndian)} {
		if got, err := readLogs(logsFile(t, text)); err != nil || !slices.Equal(got, want) {
			t.Errorf("got %v, %v; want %v", got, err, want)
		}
	}
}

func TestMalformedLogs(t *testing.T) {
	good := logJSON(1, 1, 0, 1000, 9000)
	third := func(log string) string { return "[\n" + good + ",\n" + log + "\n]" }
	for _, c := range []struct {
		text string
		line int
	}{
		{"", 1},
		{"null", 1},
		{"\n{}", 2},
		{"[]\n[]", 2},
		{"[\n" + good, 2},
		{third("{,}"), 3},
		{third("null"), 3},
		{third("7"), 3},
		{third(strings.Replace(good, "MMD", "Delay", 1)), 3},
		{third(strings.Replace(good, "1000", "-1", 1)), 3},
		{third(strings.Replace(good, "1000", `"1000"`, 1)), 3},
		{third(strings.Replace(good, "AAAA", "", 1)), 3},
		{third(logJSON(1, 1, 0, 1000, 9001)), 3},
	} {
		path := logsFile(t, c.text)
		if _, err := readLogs(path); err == nil || !strings.HasPrefix(err.Error(), fmt.Sprintf("%s:%d: ", path, c.line)) {
			t.Errorf("%q: got error %v, want one for line %d", c.text, err, c.line)
		}
	}
}
