package public_test

import (
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/internal/logread/public"
)

func TestIsPublished(t *testing.T) {
	layout := regexp.MustCompile(`^(checkpoint|bundle|blobs/[0-9a-f]{2}/[0-9a-f]{64}|bundles/[0-9]{1,20}|` +
		`tile/([0-9]{1,2}|entries)/(x[0-9]{3}/){0,6}[0-9]{3}(\.p/[0-9]{1,3})?)$`)
	valid := []string{"checkpoint", "bundle", "bundles/12", "blobs/0a/" + strings.Repeat("0a", 32), "tile/0/000", "tile/12/x001/x234/067.p/8", "tile/entries/x001/000.p/255"}
	pieces := []string{"", "/", ".", "..", "../", "0", "a", "g", "x", "x000/", ".p", ".p/", "\\", "\x00", "\n", ".state"}
	random, accepted := rand.New(rand.NewPCG(1, 2)), 0
	for range 50_000 {
		path := valid[random.IntN(len(valid))]
		for range random.IntN(3) {
			i := random.IntN(len(path) + 1)
			path = path[:i] + pieces[random.IntN(len(pieces))] + path[min(len(path), i+random.IntN(3)):]
		}
		got := public.IsPublished(path)
		if got != layout.MatchString(path) {
			t.Fatalf("IsPublished(%q) = %v", path, got)
		} else if got {
			accepted++
		}
	}
	if accepted < 10_000 || accepted > 40_000 {
		t.Errorf("%d paths were accepted, so the test is lopsided", accepted)
	}
}
