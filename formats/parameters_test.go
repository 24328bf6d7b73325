package formats

import (
	"slices"
	"strings"
	"testing"
	"time"
)

func TestReleaseNamesItsParameters(t *testing.T) {
	blob := RefOf([]byte("blob"))
	table := Table{Full: blob}
	r := &Release{Origin: "example.com", Number: 1, Time: time.Unix(1, 0), Parameters: blob, Inputs: blob, Issuers: table, Lists: table, Gaps: table, Roster: table}
	back, err := ParseRelease(r.Marshal())
	if err != nil || !slices.Contains(back.Outputs(), Leaf{KindParameters, blob}) {
		t.Fatalf("got %+v, %v", back, err)
	}
	r.Parameters.Size = 64<<10 + 1
	if _, err := ParseRelease(r.Marshal()); err == nil || !strings.Contains(err.Error(), "too large") {
		t.Errorf("large parameters: %v", err)
	}
}
