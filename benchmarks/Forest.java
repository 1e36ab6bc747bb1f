import com.amazon.randomcutforest.config.TransformMethod;
import com.amazon.randomcutforest.parkservices.ThresholdedRandomCutForest;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;

/**
 * Each argument is a file with one stream's readings, as big-endian doubles. It becomes NAME.scores,
 * with the score of each reading that the forest calls an anomaly, and 0 for the others.
 */
public class Forest {
    private static final int TREES = 30, SHINGLE = 8, SEED = 0;

    public static void main(String[] names) throws IOException {
        for (String name : names) {
            var bytes = ByteBuffer.wrap(Files.readAllBytes(Path.of(name)));
            var numbers = bytes.asDoubleBuffer();
            var forest = ThresholdedRandomCutForest.builder()
                    .numberOfTrees(TREES)
                    .dimensions(SHINGLE)
                    .shingleSize(SHINGLE)
                    .internalShinglingEnabled(true)
                    .transformMethod(TransformMethod.NORMALIZE)
                    .randomSeed(SEED)
                    .build();
            for (int k = 0; k < numbers.limit(); k++) {
                double value = numbers.get(k);
                var found = Double.isFinite(value) ? forest.process(new double[] {value}, k) : null;
                numbers.put(k, found != null && found.getAnomalyGrade() > 0 ? found.getRCFScore() : 0);
            }
            Files.move(Files.write(Path.of(name), bytes.array()), Path.of(name + ".scores"));
        }
    }
}
