"""What a variant file may set, as of pyffish 0.0.90. It ignores any other name, and can't be asked for its own."""

_RULES = """
    adjudicateFullBoard bikjangRule blackDropRegion blackFlag blastImmuneTypes blastOnCapture cambodianMoves
    capturesToHand castling castlingDroppedPiece castlingKingFile castlingKingPiece castlingKingPieceBlack
    castlingKingPieceWhite castlingKingsideFile castlingQueensideFile castlingRank castlingRookKingsideFile
    castlingRookPiece castlingRookPieces castlingRookPiecesBlack castlingRookPiecesWhite castlingRookQueensideFile
    castlingWins chasingRule checkCounting checking checkmateValue chess960 collinearN connectDiagonal connectHorizontal
    connectN connectNxN connectPieceTypes connectRegion1Black connectRegion1White connectRegion2Black
    connectRegion2White connectValue connectVertical countingRule diagonalLines doubleStep doubleStepRank
    doubleStepRankMin doubleStepRegionBlack doubleStepRegionWhite dropChecks dropLoop dropNoDoubled dropNoDoubledCount
    dropOnTop dropOppositeColoredBishop dropPromoted dropRegionBlack dropRegionWhite dupleCheck enclosingDrop
    enclosingDropStart enPassantRegion enPassantRegionBlack enPassantRegionWhite enPassantTypes enPassantTypesBlack
    enPassantTypesWhite extinctionClaim extinctionOpponentPieceCount extinctionPieceCount extinctionPieceTypes
    extinctionPseudoRoyal extinctionValue firstRankPawnDrops flagMove flagPiece flagPieceBlack flagPieceBlockedWin
    flagPieceCount flagPieceSafe flagPieceWhite flagRegion flagRegionBlack flagRegionWhite flipEnclosedPieces
    flyingGeneral gating immobilityIllegal makpongRule mandatoryPawnPromotion mandatoryPiecePromotion materialCounting
    maxFile maxRank mobilityRegion moveRepetitionIllegal mustCapture mustDrop mustDropType mutuallyImmuneTypes nFoldRule
    nFoldValue nFoldValueAbsolute nMoveRule nMoveRuleTypes nMoveRuleTypesBlack nMoveRuleTypesWhite oppositeCastling pass
    passBlack passOnStalemate passOnStalemateBlack passOnStalemateWhite passWhite pawnTypes perpetualCheckIllegal
    petrifyBlastPieces petrifyOnCaptureTypes pieceDemotion pieceDrops piecePromotionOnCapture pieceToCharTable
    pieceValueEg pieceValueMg pocketSize promotedPieceType promotionLimit promotionPawnTypes promotionPawnTypesBlack
    promotionPawnTypesWhite promotionPieceTypes promotionPieceTypesBlack promotionPieceTypesWhite promotionRank
    promotionRegionBlack promotionRegionWhite promotionZonePawnDrops seirawanGating shatarMateRule
    shogiPawnDropMateIllegal sittuyinPromotion sittuyinRookDrop soldierPromotionRank stalematePieceCount stalemateValue
    startFen tripleStepRegionBlack tripleStepRegionWhite twoBoards variantTemplate wallingRegion wallingRegionBlack
    wallingRegionWhite wallingRule wallOrMove whiteDropRegion whiteFlag
"""
_PIECES = """
    aiwok alfil amazon archbishop banner bers bishop biskni breakthrough cannon centaur chancellor clobber commoner
    dragonHorse elephant fers fersAlfil gold horse immobile janggiCannon janggiElephant king knibis knight kniroo lance
    pawn queen rook rookni shogiKnight shogiPawn silver soldier wazir
"""
_ALL_PIECES = [*_PIECES.split(), *(f"customPiece{number}" for number in range(1, 27))]
_REGIONS = [f"mobilityRegion{side}{name[0].upper()}{name[1:]}" for side in ("White", "Black") for name in _ALL_PIECES]

RULE_NAMES = frozenset([*_RULES.split(), *_ALL_PIECES, *_REGIONS])
