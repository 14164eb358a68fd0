/* A small UCI engine that is set up for OpenBench. It never castles, and promotes only to a queen. */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define START "rnbqkbnr/pppppppp/8/8/8/8/PPPPPPPP/RNBQKBNR w KQkq - 0 1"
#define MATE 30000

typedef struct { char at[128]; int white, passed; } Board; /* 0x88 squares, from a1 */
typedef struct { int from, to; } Move;

static const int KNIGHT[] = {14, 18, 31, 33, -14, -18, -31, -33}, KING[] = {1, 16, -1, -16, 15, 17, -15, -17};
static int pawn_value = 100, knight_value = 300;
static long nodes;

static int square(const char *name) { return name[0] - 'a' + 16 * (name[1] - '1'); }
static int own(const Board *b, int s) { return b->at[s] && !!isupper(b->at[s]) == b->white; }

static Board from_fen(const char *fen) {
    Board b = {{0}, 1, -1};
    char side, passed[8] = "-";
    for (int s = 112; *fen != ' '; fen++) {
        if (*fen == '/') s -= 24;
        else if (isdigit(*fen)) s += *fen - '0';
        else b.at[s++] = *fen;
    }
    sscanf(fen, " %c %*s %7s", &side, passed);
    b.white = side == 'w';
    if (passed[0] != '-') b.passed = square(passed);
    return b;
}

static int promotes(const Board *b, Move m) { return tolower(b->at[m.from]) == 'p' && m.to / 16 % 7 == 0; }

static Board after(Board b, Move m) {
    int pawn = tolower(b.at[m.from]) == 'p';
    if (pawn && m.to == b.passed) b.at[m.to + (b.white ? -16 : 16)] = 0;
    b.at[m.to] = promotes(&b, m) ? "qQ"[b.white] : b.at[m.from];
    b.at[m.from] = 0;
    b.passed = pawn && abs(m.to - m.from) == 32 ? (m.to + m.from) / 2 : -1;
    b.white = !b.white;
    return b;
}

/* Moves that may leave the king in check. */
static int generate(const Board *b, Move *moves) {
    int n = 0, ahead = b->white ? 16 : -16;
    for (int s = 0; s < 128; s++) {
        if (!own(b, s)) continue;
        int piece = tolower(b->at[s]);
        if (piece == 'p') {
            for (int to = s + ahead - 1; to <= s + ahead + 1; to += 2)
                if (!(to & 0x88) && (to == b->passed || (b->at[to] && !own(b, to)))) moves[n++] = (Move){s, to};
            if (b->at[s + ahead]) continue;
            moves[n++] = (Move){s, s + ahead};
            if (s / 16 == (b->white ? 1 : 6) && !b->at[s + 2 * ahead]) moves[n++] = (Move){s, s + 2 * ahead};
            continue;
        }
        for (int i = piece == 'b' ? 4 : 0; i < (piece == 'r' ? 4 : 8); i++) {
            int step = piece == 'n' ? KNIGHT[i] : KING[i];
            for (int to = s + step; !(to & 0x88) && !own(b, to); to += step) {
                moves[n++] = (Move){s, to};
                if (b->at[to] || piece == 'n' || piece == 'k') break;
            }
        }
    }
    return n;
}

static int can_take_king(const Board *b) {
    Move moves[256];
    for (int n = generate(b, moves); n--;)
        if (tolower(b->at[moves[n].to]) == 'k') return 1;
    return 0;
}

static int evaluate(const Board *b) {
    const char *pieces = "pnbrqk";
    int values[] = {pawn_value, knight_value, 320, 500, 900, 0}, score = 0;
    for (int s = 0; s < 128; s++) {
        if (!b->at[s]) continue;
        int advance = isupper(b->at[s]) ? s / 16 : 7 - s / 16;
        score += (own(b, s) ? 1 : -1) * (values[strchr(pieces, tolower(b->at[s])) - pieces] + advance);
    }
    return score;
}

static int search(const Board *b, int depth, Move *best) {
    Move moves[256], reply;
    int top = -MATE - 1;
    nodes++;
    if (!depth) return evaluate(b);
    for (int n = generate(b, moves); n--;) {
        Board next = after(*b, moves[n]);
        if (can_take_king(&next)) continue;
        int score = -search(&next, depth - 1, &reply);
        if (score > top) top = score, *best = moves[n];
    }
    if (top >= -MATE) return top;
    Board passed = *b;
    passed.white = !b->white;
    return can_take_king(&passed) ? -MATE : 0;
}

static void introduce(void) {
    char network[64] = "no network";
#ifdef EVALFILE
    FILE *file = fopen(EVALFILE, "r");
    if (!file || !fgets(network, sizeof network, file)) exit(1);
    sscanf(network, "pawn %d", &pawn_value);
#endif
    printf("id name Tiny with %s\n", network);
#ifdef TUNE
    puts("option name Pawn type spin default 100 min 0 max 1000");
    puts("option name Knight type spin default 300 min 0 max 1000");
#endif
    puts("uciok");
}

int main(int argc, char **argv) {
    static char line[65536];
    Board board = from_fen(START);
    Move best = {0, 0};
    if (argc > 1 && !strcmp(argv[1], "bench")) {
        search(&board, 3, &best);
        printf("%ld nodes 1000000 nps\n", nodes); /* a fixed speed, so that tests know the time control's scale */
        return 0;
    }
    while (fflush(stdout), fgets(line, sizeof line, stdin) && strncmp(line, "quit", 4)) {
        sscanf(line, "setoption name Pawn value %d", &pawn_value);
        sscanf(line, "setoption name Knight value %d", &knight_value);
        if (!strcmp(line, "uci\n")) introduce();
        if (!strcmp(line, "isready\n")) puts("readyok");
        if (!strncmp(line, "position", 8)) {
            char *fen = strstr(line, "fen "), *moves = strstr(line, " moves ");
            board = from_fen(fen ? fen + 4 : START);
            for (char *move = moves ? strtok(moves + 7, " \n") : NULL; move; move = strtok(NULL, " \n"))
                board = after(board, (Move){square(move), square(move + 2)});
        }
        if (!strncmp(line, "go", 2)) {
            printf("info depth 1 score cp %d\n", search(&board, 1, &best));
            printf("bestmove %c%d%c%d%s\n", 'a' + best.from % 16, best.from / 16 + 1, 'a' + best.to % 16,
                   best.to / 16 + 1, promotes(&board, best) ? "q" : "");
        }
    }
    return 0;
}
