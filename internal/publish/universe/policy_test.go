package universe

import (
	"encoding/csv"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/testing/shareddata"
)

// A simulated issuer has shards that exist only as counts.
type simulated struct {
	formats.Manifest
	lives []int64   // in ascending order
	rates []float64 // certificates of each life in a release
}

// webPKI returns 1,000 issuers: the sizes of the large ones are estimates from
// Mozilla's filter, and the rest follow a power law. Each has one to three lifetimes.
func webPKI(t *testing.T, rng *rand.Rand) (issuers []*simulated, certificates float64) {
	rows, err := csv.NewReader(strings.NewReader(string(shareddata.Read(t, "..", "tools", "workload", "issuers.csv")))).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	mixes := [][]int64{{47}, {90}, {90}, {200}, {398}, {47, 90}, {90, 398}, {47, 200, 398}}
	for i := 1; i <= 1000; i++ {
		size := 2e8 / float64(i*i)
		if i < len(rows) {
			if size, err = strconv.ParseFloat(rows[i][4], 64); err != nil {
				t.Fatal(err)
			}
		}
		is, mix := new(simulated), mixes[rng.IntN(len(mixes))]
		for _, days := range mix {
			is.lives, is.rates = append(is.lives, days*day), append(is.rates, size/float64(len(mix))/float64(4*days))
		}
		issuers, certificates = append(issuers, is), certificates+size
	}
	return issuers, certificates
}

const (
	serialSize = 16
	entrySize  = 4 + 1 + serialSize
	headerSize = len("limelite/shard/v1\n") + 32 + 8 + 4
)

func countedShard(count uint64, held span, expires int64) formats.ShardRef {
	return formats.ShardRef{
		Ref: formats.Ref{Size: int64(headerSize) + int64(count)*entrySize}, Count: count, Dating: formats.DatedByCT,
		First: timeOf(held.first), Last: timeOf(held.last), Expires: timeOf(expires),
	}
}

// issue adds six hours of certificates, and returns their number and the bytes written.
func (is *simulated) issue(rng *rand.Rand, now int64) (issued int, written int64) {
	var counts [3]int
	for i, rate := range is.rates {
		counts[i] = int(rate*(0.5+rng.Float64()) + rng.Float64())
		issued += counts[i]
	}
	expiry := func(n int) int64 {
		i := 0
		for ; n >= counts[i]; i++ {
			n -= counts[i]
		}
		return now + is.lives[i] - 6*hour*int64(counts[i]-n)/int64(counts[i])
	}
	for done := 0; done < issued; {
		n := shardLength(now, issued-done, func(i int) int64 { return expiry(done + i) })
		done += n
		ref := countedShard(uint64(n), span{now - 6*hour, now}, expiry(done-1))
		is.Shards, written = append(is.Shards, ref), written+ref.Ref.Size
	}
	return issued, written
}

// TestWebPKIShape runs the policy at full size, from nothing until the longest
// lifetime has passed. Its merges keep their expired entries, which real ones drop.
func TestWebPKIShape(t *testing.T) {
	if testing.Short() {
		t.Skip("simulates 1,680 releases of 1,000 issuers")
	}
	t.Parallel()
	rng := rand.New(rand.NewPCG(5, 6))
	issuers, certificates := webPKI(t, rng)
	var manifests []*formats.Manifest
	for _, is := range issuers {
		manifests = append(manifests, &is.Manifest)
	}
	line := countedShard(formats.MaxShardEntries, span{epoch, epoch}, epoch)
	lineSize := len((&formats.Manifest{Shards: []formats.ShardRef{line}}).Marshal()) - len(new(formats.Manifest).Marshal())

	var worstDay, worstDayInAll float64
	var mostShards int
	now := int64(epoch)
	for range 420 {
		var daySerials, dayShards, dayManifests int64
		for _, m := range manifests {
			dropExpired(m, now)
		}
		for range 4 {
			now += 6 * hour
			var serialBytes, written int64
			for _, is := range issuers {
				n, bytes := is.issue(rng, now)
				serialBytes, written = serialBytes+int64(n)*serialSize, written+bytes
			}
			err := apply(plan(now, manifests, budget(serialBytes)-written), func(m merge) (formats.ShardRef, error) {
				count, held, expires := uint64(0), span{never, 0}, int64(0)
				for _, i := range m.shards {
					ref := &m.manifest.Shards[i]
					count, held, expires = count+ref.Count, held.with(ref.First.Unix()).with(ref.Last.Unix()), max(expires, ref.Expires.Unix())
				}
				if count > formats.MaxShardEntries {
					t.Fatalf("a merge of %d entries", count)
				}
				ref := countedShard(count, held, expires)
				written += ref.Ref.Size
				return ref, nil
			})
			if err != nil {
				t.Fatal(err)
			}
			shards := 0
			for _, m := range manifests {
				shards += len(m.Shards)
			}
			mostShards = max(mostShards, shards)
			daySerials, dayShards, dayManifests = daySerials+serialBytes, dayShards+written, dayManifests+int64(shards*lineSize)
		}
		worstDay = max(worstDay, float64(dayShards)/float64(daySerials))
		worstDayInAll = max(worstDayInAll, float64(dayShards+dayManifests)/float64(daySerials))
	}
	var stored float64
	for _, m := range manifests {
		for _, ref := range m.Shards {
			stored += float64(ref.Count)
		}
	}
	t.Logf("%.0f certificates: at most %d shards, which in the end hold %.2f entries for each", certificates, mostShards, stored/certificates)
	t.Logf("the worst day wrote %.2f times its new serials, or %.2f with the manifests", worstDay, worstDayInAll)
	if mostShards > 50_000 || worstDayInAll > 3 || stored < certificates*0.99 || stored > certificates*1.25 {
		t.Error("want at most 50,000 shards, 3 times the serials and 1.25 entries for each certificate")
	}
}
