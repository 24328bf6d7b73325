package main

import (
	"math"
	"math/rand/v2"
)

const (
	issuerCount = 800
	newShare    = 0.011 // of the revocations, which the day before did not have
)

// A population counts the certificates of one issuer.
type population struct {
	certificates int
	revoked      int
	newlyRevoked int
}

// populations shares n certificates among the issuers. It gives each at least
// one, and the first takes up the difference.
func populations(random *rand.Rand, n int) []population {
	var weights, rates []float64
	for _, e := range largestIssuers {
		weights = append(weights, e.certificates)
		rates = append(rates, e.revoked/e.certificates)
	}
	// The small issuers are invented. Their sizes fall with the square of their
	// rank, and their revoked shares are log-uniform.
	const highestRate, lowestRate = 0.4, 0.0002
	for rank := len(largestIssuers); rank < issuerCount; rank++ {
		weights = append(weights, float64(20_000*math.Pow(100/float64(rank), 2)))
		rates = append(rates, highestRate*math.Pow(lowestRate/highestRate, random.Float64()))
	}
	var total float64
	for _, weight := range weights {
		total += weight
	}

	all := make([]population, issuerCount)
	all[0].certificates = n
	for i := 1; i < issuerCount; i++ {
		all[i].certificates = max(1, int(weights[i]/total*float64(n)))
		all[0].certificates -= all[i].certificates
	}
	for i := range all {
		p := &all[i]
		p.revoked = shareOf(random, p.certificates, rates[i])
		p.newlyRevoked = shareOf(random, p.revoked, newShare)
	}
	return all
}

// shareOf rounds up or down at random, so that its mean is exact. The conversion
// forbids a fused multiply-add, which some processors would round differently.
func shareOf(random *rand.Rand, n int, share float64) int {
	return int(float64(share*float64(n)) + random.Float64())
}

// largestIssuers is estimated from the index of Mozilla's CRLite filter of
// 2026-09-02, and is in the order of the space that each issuer takes there.
var largestIssuers = []struct{ certificates, revoked float64 }{
	{212129631, 584317}, {212111723, 584268}, {7783282, 1169213}, {13465978, 569930}, {27989928, 305869},
	{138349703, 190807}, {138191329, 190588}, {124252092, 171364}, {6413659, 271450}, {107730352, 148578},
	{1167065, 304842}, {2141911, 173945}, {2135201, 173400}, {2133609, 173271}, {17791458, 97745},
	{2092049, 169896}, {2086818, 169471}, {2086767, 169467}, {2023248, 164309}, {4537819, 98105},
	{76282142, 52639}, {73363347, 50625}, {72990486, 50368}, {681379, 177979}, {364643, 151040},
	{462395, 392933}, {30565753, 21092}, {399593, 32451}, {343368, 27885}, {672877, 14547},
	{372503, 15766}, {199726, 16220}, {197907, 16072}, {2841323, 7827}, {175656, 14265},
	{78919, 20614}, {249207, 10547}, {231431, 9795}, {91024, 13674}, {136520, 11087},
	{63833, 16673}, {63525, 16593}, {22198006, 3831}, {60507, 44703}, {55320, 14450},
	{284416, 6149}, {481608, 5263}, {49495, 36567}, {156452, 6622}, {238085, 5147},
	{408123, 4460}, {371871, 4064}, {49349, 7413}, {119175, 5044}, {48207, 7242},
	{71969, 5845}, {71503, 5807}, {46429, 6975}, {330757, 3614}, {64752, 5258},
	{308963, 3376}, {303280, 3314}, {38217, 5741}, {56501, 4589}, {25031, 6538},
	{77301, 3272}, {72925, 3086}, {195452, 2136}, {190152, 2078}, {38681, 3141},
	{102412, 2214}, {22106, 3321}, {22091, 18773}, {145051, 1585}, {141255, 1544},
	{47313, 2002}, {47237, 1999}, {45781, 1938}, {45045, 1906}, {11775, 4877},
	{225569, 1239}, {42932, 1817}, {223598, 1228}, {17422, 2617}, {222252, 1221},
	{26130, 2122}, {221816, 1219}, {25745, 2091}, {29003998, 626}, {28289139, 610},
	{63139, 1365}, {15005, 2254}, {10072, 2631}, {8507, 3524}, {268984755, 363},
	{28447, 1204}, {8272, 2161}, {26190, 1108}, {16105, 1308}, {10558, 1586},
	{43328, 937}, {24770, 1048}, {6475, 2682}, {6414, 2657}, {7167, 1872},
	{16405248, 354}, {38349, 829}, {64976, 710}, {5970, 2473}, {15403401, 332},
	{35823, 774}, {14740721, 318}, {12578, 1021}, {33726, 729}, {5996, 1566},
	{19184, 812}, {5812, 1518}, {13389270, 289},
}
