package text_test

import (
	"testing"
	"time"

	"github.com/limelite-pki/limelite/internal/base/text"
)

func TestRoughly(t *testing.T) {
	for d, want := range map[time.Duration]string{
		0: "0 seconds", time.Second: "1 second", 119 * time.Second: "119 seconds", 179 * time.Second: "3 minutes",
		47 * time.Hour: "47 hours", 59 * time.Hour: "2 days", 72*time.Hour - time.Minute: "3 days",
	} {
		if got := text.Roughly(d); got != want {
			t.Errorf("%v reads %q, want %q", d, got, want)
		}
	}
}
